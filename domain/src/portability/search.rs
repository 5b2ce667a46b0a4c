//! Range reads, which scan a snapshot and return any number of rows.

use std::ops::RangeInclusive;

use dialbook_engine::{Store, TableId};

use super::tables::{self, DN_BLOCKS, DNS, ENTITIES, IMEI_BLOCKS, IMEIS, IMSIS, LISTED_IMSIS, entity_key, imei_key};
use super::{
    BlockFields, DnRecord, EntityKey, EntityKind, FieldChanges, ImeiRecord, ImsiRecord, ListChanges, Lists,
    PortabilityError, Route, Usage,
};
use crate::codec::Codec;
use crate::{Digits, Dn, EntityId, Imei, Imsi, Number, Span, Splits, splits, stored_ranges};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Row {
    Entity(EntityKey, Box<(Option<Route>, Usage)>),
    Dn(Dn, DnRecord),
    Block(Span, BlockFields),
    Imsi(Imsi, ImsiRecord),
    Imei(Imei, ImeiRecord),
    ImeiBlock(Span, Lists),
}

/// A row must match every criterion that is set and that applies to its kind. Only blocks can match a filter on
/// `split`.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Filter {
    pub fields: FieldChanges,
    pub split: Option<bool>,
    pub lists: ListChanges,
    /// An IMSI that the IMEI must list.
    pub imsi: Option<Imsi>,
    pub entity_kind: Option<EntityKind>,
}

impl Filter {
    #[inline]
    pub(super) fn passes(&self, row: &Row) -> bool {
        match row {
            Row::Entity(entity, _) => self.entity_kind.is_none_or(|kind| kind == entity.kind),
            Row::Dn(_, record) => self.split.is_none() && self.fields.matches(&record.fields),
            Row::Block(_, block) => {
                self.split.is_none_or(|split| split == block.split) && self.fields.matches(&block.fields)
            }
            Row::Imsi(_, record) => self.fields.sp.is_none_or(|sp| sp == Some(record.sp)),
            Row::Imei(_, ImeiRecord { lists, .. }) | Row::ImeiBlock(_, lists) => self.lists.matches(*lists),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowKind {
    Entity,
    Dn,
    Block,
    Imsi,
    Imei,
    ImeiBlock,
}

impl RowKind {
    /// The tables that hold its rows.
    pub fn tables(self) -> &'static [TableId] {
        match self {
            Self::Entity => &ENTITIES,
            Self::Dn => &[DNS],
            Self::Block => &[DN_BLOCKS],
            Self::Imsi => &[IMSIS],
            Self::Imei => &[IMEIS],
            Self::ImeiBlock => &[IMEI_BLOCKS],
        }
    }
}

impl Row {
    pub fn kind(&self) -> RowKind {
        match self {
            Self::Entity(..) => RowKind::Entity,
            Self::Dn(..) => RowKind::Dn,
            Self::Block(..) => RowKind::Block,
            Self::Imsi(..) => RowKind::Imsi,
            Self::Imei(..) => RowKind::Imei,
            Self::ImeiBlock(..) => RowKind::ImeiBlock,
        }
    }
}

/// Selects the rows of one kind that lie in a span or, for blocks, overlap it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Search {
    pub kind: RowKind,
    pub span: Span,
    pub filter: Filter,
}

/// Yields an item for every record scanned, `None` if it was filtered out, so that a caller can bound the work in each
/// slice however few rows match.
pub type Rows<'a> = Box<dyn Iterator<Item = Option<Row>> + 'a>;

impl Search {
    pub fn all(kind: RowKind) -> Self {
        Self { kind, span: Span::ALL, filter: Filter::default() }
    }

    /// The tables that the snapshot must have.
    pub fn tables(&self) -> Vec<TableId> {
        // An entity's row counts the records that refer to it.
        let own = if self.kind == RowKind::Entity { &[DNS, DN_BLOCKS, IMSIS] } else { self.kind.tables() };
        [&ENTITIES, own].concat()
    }

    /// The rows in order. Entities with the same id come in the order of [`EntityKind::ALL`].
    pub fn rows<'a>(&'a self, store: &'a Store) -> Result<Rows<'a>, PortabilityError> {
        if self.filter.fields.values().entities().any(|entity| store.get(entity_key(entity)).is_none()) {
            return Err(PortabilityError::EntityNotFound);
        }
        let span = self.span;
        Ok(match (self.kind, self.filter.imsi) {
            (RowKind::Entity, _) => self.filtered(entities(store, self.ids())),
            (RowKind::Dn, _) => self.singles(store, DNS, Row::Dn),
            (RowKind::Imsi, _) => self.singles(store, IMSIS, Row::Imsi),
            (RowKind::Imei, None) => self.singles(store, IMEIS, Row::Imei),
            (RowKind::Imei, Some(imsi)) => self.filtered(imeis_listing(store, imsi, self.ids())?),
            (RowKind::Block, _) => {
                self.filtered(stored_ranges::scan(store, span).map(|it| Row::Block(it.span, it.value)))
            }
            (RowKind::ImeiBlock, _) => {
                self.filtered(stored_ranges::scan(store, span).map(|it| Row::ImeiBlock(it.span, it.value)))
            }
        })
    }

    fn ids(&self) -> RangeInclusive<u64> {
        self.span.first().to_bits()..=self.span.last().to_bits()
    }

    fn singles<'a, N: Number, R: Codec>(
        &'a self,
        store: &'a Store,
        table: TableId,
        row: impl Fn(N, R) -> Row + 'a,
    ) -> Rows<'a> {
        let entries = store.scan(&[table], self.ids());
        self.filtered(entries.map(move |(_, entry)| row(N::from_key(entry.key), R::from_stored(entry.value))))
    }

    fn filtered<'a>(&'a self, rows: impl Iterator<Item = Row> + 'a) -> Rows<'a> {
        Box::new(rows.map(|row| self.filter.passes(&row).then_some(row)))
    }
}

/// One DN of a snapshot.
pub fn stored_dn(store: &Store, dn: Dn) -> Option<DnRecord> {
    store.get(tables::dn_key(dn)).map(DnRecord::from_stored)
}

/// The pieces around a number that is in a DN block.
pub fn splits_around(store: &Store, number: Digits) -> Option<Splits<Digits>> {
    splits::around::<BlockFields, _>(store, number, |end| end)
}

fn entities(store: &Store, ids: RangeInclusive<u64>) -> impl Iterator<Item = Row> {
    store.scan(&ENTITIES, ids).map(|(table, entry)| {
        let kind = EntityKind::ALL[usize::from(table.0 - ENTITIES[0].0)];
        let entity = kind.with_id(EntityId::from_key(entry.key));
        let usage = tables::usage(entity, |tally, target| store.references(tally, target));
        Row::Entity(entity, Box::new((Codec::from_stored(entry.value), usage)))
    })
}

fn imeis_listing(
    store: &Store,
    imsi: Imsi,
    ids: RangeInclusive<u64>,
) -> Result<impl Iterator<Item = Row>, PortabilityError> {
    let mut listing: Vec<u64> = store.referrers(LISTED_IMSIS, imsi.to_bits()).collect();
    if listing.is_empty() {
        return Err(PortabilityError::ImsiNotListed);
    }
    listing.sort_unstable();
    let imeis = listing.into_iter().filter(move |id| ids.contains(id)).map(Imei::from_key);
    Ok(imeis.filter_map(|imei| Some(Row::Imei(imei, Codec::from_stored(store.get(imei_key(imei))?)))))
}
