//! Consistency checks of the registry's stored data.

use std::collections::BTreeMap;

use dialbook_engine::{IdCheck, Key, Store, TableId};

use super::tables::{DN_BLOCKS, DNS, IMEI_BLOCKS, IMEIS, IMSIS, UNEVEN_DN_BLOCKS, dn_key, entity_key, imsi_key};
use super::{BlockFields, DnRecord, EntityKey, Fields, ImeiRecord, ImsiRecord, Lists, Route};
use crate::audit_support::{Report, entries};
use crate::codec::{Codec, decodes};
use crate::{Digits, Dn, EntityId, Imei, Imsi, Number, Span, stored_ranges};

pub(crate) fn is_sound(key: Key, value: &[u8]) -> bool {
    let Some(digits) = Digits::from_bits(key.id) else { return false };
    match key.table {
        DNS => is_id_of::<Dn>(key.id) && decodes::<DnRecord>(value),
        IMSIS => is_id_of::<Imsi>(key.id) && decodes::<ImsiRecord>(value),
        IMEIS => is_id_of::<Imei>(key.id) && decodes::<ImeiRecord>(value),
        DN_BLOCKS => stored_ranges::is_sound_piece::<BlockFields>(key.id, value, is_span_of::<Dn>),
        IMEI_BLOCKS => stored_ranges::is_sound_piece::<Lists>(key.id, value, is_span_of::<Imei>),
        UNEVEN_DN_BLOCKS => stored_ranges::is_sound_uneven(key.id, value),
        _ => EntityId::new(digits).is_some() && decodes::<Option<Route>>(value),
    }
}

pub(crate) fn id_check(table: TableId) -> Option<IdCheck> {
    match table {
        DNS => Some(is_id_of::<Dn>),
        IMSIS => Some(is_id_of::<Imsi>),
        IMEIS => Some(is_id_of::<Imei>),
        _ => None,
    }
}

fn is_id_of<N: Number>(id: u64) -> bool {
    Digits::from_bits(id).and_then(N::new).is_some()
}

fn is_span_of<N: Number>(span: Span) -> bool {
    N::new(span.first()).and(N::new(span.last())).is_some()
}

pub(crate) fn cross_check(store: &Store, report: Report<'_>) {
    let mut audit = Audit { store, report, referrers: BTreeMap::new() };
    for entry in entries(store, DNS) {
        audit.dn(Dn::from_key(entry.key), &DnRecord::from_stored(entry.value));
    }
    for entry in entries(store, IMSIS) {
        audit.imsi(Imsi::from_key(entry.key), &ImsiRecord::from_stored(entry.value));
    }
    for piece in stored_ranges::scan::<BlockFields>(store, Span::ALL) {
        audit.fields(("the DN block at", piece.span.first()), &piece.value.fields);
    }
    for (dn, (stored, found)) in audit.referrers.into_iter().filter(|(_, (stored, found))| stored != found) {
        report(format!("DN {} counts {stored} records that substitute it, and there are {found}", dn.digits()));
    }
    let overlaps = stored_ranges::overlaps::<BlockFields>(store).map(|span| ("DN", span));
    for (kind, span) in overlaps.chain(stored_ranges::overlaps::<Lists>(store).map(|span| ("IMEI", span))) {
        report(format!("the {kind} block at {} overlaps the one before it", span.first()));
    }
}

/// A kind of record and its number.
type RecordName = (&'static str, Digits);

struct Audit<'a> {
    store: &'a Store,
    report: Report<'a>,
    /// For each substitute, the count that it stores and the count found.
    referrers: BTreeMap<Dn, (u64, u64)>,
}

impl Audit<'_> {
    fn dn(&mut self, dn: Dn, record: &DnRecord) {
        self.fields(("DN", dn.digits()), &record.fields);
        if record.referrers > 0 {
            self.referrers.entry(dn).or_default().0 = record.referrers;
        }
        let Some(imsi) = record.imsi else { return };
        let owner = self.store.get(imsi_key(imsi)).map(ImsiRecord::from_stored);
        if !owner.is_some_and(|owner| owner.dns.contains(&dn) && record.fields.sp == Some(owner.sp)) {
            (self.report)(format!("DN {} is on IMSI {}, which lacks it or has another SP", dn.digits(), imsi.digits()));
        }
    }

    fn imsi(&mut self, imsi: Imsi, record: &ImsiRecord) {
        self.entity(("IMSI", imsi.digits()), record.sp_key());
        for &dn in &record.dns {
            if self.store.get(dn_key(dn)).and_then(|dn| DnRecord::from_stored(dn).imsi) != Some(imsi) {
                (self.report)(format!("IMSI {} lists DN {}, which is not on it", imsi.digits(), dn.digits()));
            }
        }
    }

    fn fields(&mut self, name_of_record @ (kind, number): RecordName, fields: &Fields) {
        fields.entities().for_each(|entity| self.entity(name_of_record, entity));
        match fields.nsdn {
            Some(nsdn) if self.store.get(dn_key(nsdn)).is_some() => self.referrers.entry(nsdn).or_default().1 += 1,
            Some(nsdn) => (self.report)(format!("{kind} {number} names DN {}, which is missing", nsdn.digits())),
            None => {}
        }
    }

    fn entity(&mut self, (kind, number): RecordName, entity: EntityKey) {
        if self.store.get(entity_key(entity)).is_none() {
            let name = format!("{:?} {}", entity.kind, entity.id.digits()).to_uppercase();
            (self.report)(format!("{kind} {number} names {name}, which is missing"));
        }
    }
}
