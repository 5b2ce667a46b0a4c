//! This registry's reads for [signalling queries](crate::network).

use dialbook_engine::{TableId, Txn};

use super::key::KeyRepr;
use super::records::view::{EntityView, FieldsView, RowView, ValueView};
use super::storage::subscribers::view;
use super::tables::{ENTITIES, KEYS, RANGES, slot};
use super::{EntityKind, FieldSpec, Key, KeyKind, Layout, Name, Schema};
use crate::portability::Lists;
use crate::stored_ranges::value_around;
use crate::{Digits, Imei, Imsi, Number, Span};

pub const SINGLES: TableId = KEYS[KeyKind::Msisdn as usize];

/// The stored names of the built-in fields that the network asks about.
pub struct Signalling {
    sprn: &'static Name,
    sprn_type: &'static Name,
    sprn_digits: &'static Name,
    enum_entity: &'static Name,
    enum_fields: EnumFields,
    /// Allow, gray and block.
    lists: [&'static Name; 3],
}

struct EnumFields {
    name_server: &'static Name,
    alias: &'static Name,
    /// In the order of [`Naptr`]'s.
    naptrs: [[&'static Name; 6]; 2],
}

/// The routing data of a subscriber or range.
#[derive(Clone, Copy)]
pub struct Routing<'t> {
    /// `None` if it is absent or empty.
    pub entity: Option<EnumEntity<'t>>,
    pub rn: Option<Digits>,
}

#[derive(Clone, Copy)]
pub struct EnumEntity<'t> {
    row: RowView<'t>,
    fields: &'t EnumFields,
}

/// A field that was not given is 0 or empty.
pub struct Naptr<'t> {
    pub order: u16,
    pub preference: u16,
    pub flags: &'t str,
    pub service: &'t str,
    pub regex: &'t str,
    pub domain: &'t str,
}

impl<'t> EnumEntity<'t> {
    pub fn name_server(self) -> Option<&'t str> {
        self.text(self.fields.name_server)
    }

    pub fn alias(self) -> Option<&'t str> {
        self.text(self.fields.alias)
    }

    /// The NAPTR records that have a regular expression or a replacement domain.
    pub fn naptrs(self) -> impl Iterator<Item = Naptr<'t>> {
        self.fields.naptrs.iter().filter_map(move |names| {
            let [order, preference, flags, service, regex, domain] = names.map(|name| self.text(name).unwrap_or(""));
            let [order, preference] = [order, preference].map(|text| text.parse().unwrap_or(0));
            let naptr = Naptr { order, preference, flags, service, regex, domain };
            (!regex.is_empty() || !domain.is_empty()).then_some(naptr)
        })
    }

    fn text(self, name: &Name) -> Option<&'t str> {
        self.row.get(name).map(str::trim_ascii).filter(|text| !text.is_empty())
    }

    fn is_empty(self) -> bool {
        self.name_server().or(self.alias()).is_none() && self.naptrs().next().is_none()
    }
}

impl Signalling {
    pub fn new(schema: &'static Schema) -> Self {
        let stored = |field: Option<&'static FieldSpec>| &field.expect("it is built in").stored;
        let of_profile = |name| stored(schema.subscriber.field(name));
        let of_row = |layout: &'static Layout, name: &str| stored(layout.field(name).ok());
        let document = schema.subscriber.document("Enum").expect("it is built in");
        let layout = document.layout.as_deref().expect("it is built in");
        let parts = ["order", "pref", "flag", "service", "regex", "domain"];
        Self {
            sprn: of_profile("SPRNID"),
            sprn_type: &schema.sprn_type,
            sprn_digits: of_row(schema.entity_layout(EntityKind::Sprn), "EDigit"),
            enum_entity: &document.stored,
            enum_fields: EnumFields {
                name_server: of_row(layout, "ns_domain"),
                alias: of_row(layout, "cname_domain"),
                naptrs: [1, 2].map(|number| parts.map(|part| of_row(layout, &format!("naptr{number}_{part}")))),
            },
            lists: ["WL", "GL", "BL"].map(of_profile),
        }
    }

    #[inline]
    pub fn single<'t>(&'t self, txn: &'t Txn<'_>, number: Digits) -> Option<Routing<'t>> {
        view(txn, &key(KeyKind::Msisdn, number)).map(|subscriber| self.routing(txn, subscriber.fields))
    }

    pub fn range<'t>(&'t self, txn: &'t Txn<'_>, number: Digits) -> Option<Routing<'t>> {
        range_around(txn, &key(KeyKind::Msisdn, number)).map(|fields| self.routing(txn, fields))
    }

    fn routing<'t>(&'t self, txn: &'t Txn<'_>, fields: FieldsView<'t>) -> Routing<'t> {
        let mut routing = Routing { entity: None, rn: None };
        for (name, value) in fields.items() {
            match value {
                ValueView::Entity(serial) if name.is(self.sprn) => routing.rn = self.routing_number(txn, serial),
                ValueView::Rows(rows) if name.is(self.enum_entity) => {
                    let entity = rows.rows().next().map(|row| EnumEntity { row, fields: &self.enum_fields });
                    routing.entity = entity.filter(|entity| !entity.is_empty());
                }
                _ => {}
            }
        }
        routing
    }

    /// The digits of an SPRN of type RN, which are its id unless it has others.
    fn routing_number(&self, txn: &Txn<'_>, serial: u64) -> Option<Digits> {
        let EntityView { id, row } = EntityView::of(txn.get(ENTITIES.key(serial))?)?;
        row.get(self.sprn_type).filter(|text| text.eq_ignore_ascii_case("RN"))?;
        Digits::parse(row.get(self.sprn_digits).unwrap_or(id).as_bytes())
    }

    /// Returns a handset's lists and, if it lists IMSIs and `imsi` is given, whether `imsi` is among them.
    #[inline]
    pub fn handset(&self, txn: &Txn<'_>, imei: Imei, imsi: Option<Imsi>) -> Option<(Lists, Option<bool>)> {
        let subscriber = view(txn, &decimal_key(KeyKind::Imei, imei.digits())?)?;
        let sims = || subscriber.keys().filter(|key| key.kind == KeyKind::Imsi);
        let is_listed = |imsi: Imsi| sims().any(|sim| Some(sim) == decimal_key(KeyKind::Imsi, imsi.digits()));
        Some((self.lists(subscriber.fields), imsi.filter(|_| sims().next().is_some()).map(is_listed)))
    }

    pub fn handset_range(&self, txn: &Txn<'_>, imei: Imei) -> Option<Lists> {
        range_around(txn, &decimal_key(KeyKind::Imei, imei.digits())?).map(|fields| self.lists(fields))
    }

    fn lists(&self, fields: FieldsView<'_>) -> Lists {
        let is_set = |name| matches!(fields.get(name), Some(ValueView::Text(flag)) if flag.parse() == Ok(1));
        let [allow, gray, block] = self.lists.map(is_set);
        Lists { allow, gray, block }
    }
}

#[inline]
pub fn msisdn_slot(number: Digits) -> dialbook_engine::Key {
    slot(&key(KeyKind::Msisdn, number))
}

#[inline]
pub fn imei_slot(imei: Imei) -> Option<dialbook_engine::Key> {
    decimal_key(KeyKind::Imei, imei.digits()).as_ref().map(slot)
}

/// Whether a range has any of these MSISDNs, whose ends are [`decimal`].
pub fn has_range_in(txn: &Txn<'_>, span: Span) -> bool {
    let position = |number| Key { kind: KeyKind::Msisdn, repr: KeyRepr::Number(number) }.position();
    let span = position(span.first()).zip(position(span.last())).and_then(|(first, last)| Span::new(first, last));
    span.is_some_and(|span| txn.any_in(RANGES, span.first().to_bits()..=span.last().to_bits()))
}

fn range_around<'t>(txn: &'t Txn<'_>, key: &Key) -> Option<FieldsView<'t>> {
    value_around(txn, RANGES, key.position()?, FieldsView::take)
}

/// Converts decimal digits from a nibble each to the binary form that this registry's keys use.
#[inline]
pub fn decimal(number: Digits) -> Digits {
    let value = (0..number.len()).rev().fold(0, |value, place| value * 10 + (number.value() >> (4 * place) & 0xf));
    Digits::new(number.len(), value).expect("digits spell no more in base 10 than in base 16")
}

#[inline]
fn key(kind: KeyKind, number: Digits) -> Key {
    Key { kind, repr: KeyRepr::Number(decimal(number)) }
}

/// `None` if there are hexadecimal digits, which this registry does not have.
#[inline]
fn decimal_key(kind: KeyKind, number: Digits) -> Option<Key> {
    (0..number.len()).all(|place| number.value() >> (4 * place) & 0xf < 10).then(|| key(kind, number))
}
