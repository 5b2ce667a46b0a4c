//! What the engine is told about the tables that it keeps.

use std::hash::{Hash, Hasher};
use std::ops::RangeInclusive;

use dialbook_index::Sharing;

/// Reserved in place of a table id. It may start a frame, followed by a length and that many bytes of cluster metadata.
pub(crate) const NOTE: u8 = u8::MAX;

/// Names a table in the log and in checkpoints, so an id keeps its meaning for ever. 0 and 255 are not ids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct TableId(pub u8);

impl TableId {
    #[inline]
    pub fn key(self, id: u64) -> Key {
        Key { table: self, id }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Key {
    pub table: TableId,
    pub id: u64,
}

impl Hash for Key {
    /// As one word, which takes a hasher one multiplication.
    #[inline]
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        hasher.write_u64(self.id ^ u64::from(self.table.0) << 52);
    }
}

/// Some ids of one table.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct KeyRange {
    pub table: TableId,
    pub ids: RangeInclusive<u64>,
}

impl KeyRange {
    pub fn contains(&self, key: Key) -> bool {
        self.table == key.table && self.ids.contains(&key.id)
    }
}

/// Names a tally: the reference counts of one kind. Tallies are derived and never stored, so these ids may change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TallyId(pub u8);

/// A reference from a value to some target. Each shard counts those of its own keys, so that a popular target causes no
/// contention.
#[derive(Clone, Copy, Debug)]
pub enum Reference {
    /// Only the number of references to the target is kept.
    Counted(TallyId, u64),
    /// The keys that refer to the target are kept too. A value that makes one must not be [`Sharing::Common`].
    Listed(TallyId, u64),
}

#[derive(Clone, Copy)]
pub enum Placement {
    /// Partitioned by key. The function tells whether a value is worth interning.
    Sharded(fn(&[u8]) -> Sharing),
    /// One copy that every shard reads in place. Writing to it locks every shard.
    Shared,
    /// Shared, with entries that stand for disjoint ranges of ids. The function gives the last id from the first and the value.
    Ranges(fn(u64, &[u8]) -> u64),
}

#[derive(Clone, Copy)]
pub struct TableSpec {
    pub id: TableId,
    pub placement: Placement,
    /// Lists the references that a value makes.
    pub references: fn(&[u8], &mut dyn FnMut(Reference)),
}

/// Whether an id is one that a table can hold.
pub type IdCheck = fn(u64) -> bool;

/// Validation of records read from a folder. A correct checksum shows only that they are as they were written.
#[derive(Clone, Copy)]
pub struct Checks {
    pub is_sound: fn(Key, &[u8]) -> bool,
    /// For a table whose common values are valid under any valid id. Each such value is then validated only once.
    pub id_check: fn(TableId) -> Option<IdCheck>,
}

pub struct Schema {
    by_id: Vec<Option<TableSpec>>,
    /// By id. It repeats the placements, as every access to a key asks.
    is_shared: [bool; 256],
    checks: Option<Checks>,
}

impl Schema {
    pub fn new(tables: impl IntoIterator<Item = TableSpec>) -> Self {
        let (mut by_id, mut is_shared) = (Vec::new(), [false; _]);
        for spec in tables {
            let id = usize::from(spec.id.0);
            by_id.resize(by_id.len().max(id + 1), None);
            let is_id = ![0, NOTE].contains(&spec.id.0);
            assert!(is_id && by_id[id].replace(spec).is_none(), "table id {id} is not free");
            is_shared[id] = !matches!(spec.placement, Placement::Sharded(_));
        }
        Self { by_id, is_shared, checks: None }
    }

    /// Validates each value that is read from a folder, before anything else decodes it.
    pub fn checking(self, checks: Checks) -> Self {
        Self { checks: Some(checks), ..self }
    }

    #[inline]
    pub(crate) fn admits(&self, key: Key, value: &[u8]) -> bool {
        self.checks.is_none_or(|checks| (checks.is_sound)(key, value))
    }

    pub(crate) fn id_check(&self, table: TableId) -> Option<IdCheck> {
        (self.checks?.id_check)(table)
    }

    /// One more than the highest id.
    pub(crate) fn id_limit(&self) -> usize {
        self.by_id.len()
    }

    pub(crate) fn tables(&self) -> impl Iterator<Item = &TableSpec> {
        self.by_id.iter().flatten()
    }

    #[inline]
    pub(crate) fn find(&self, table: TableId) -> Option<&TableSpec> {
        self.by_id.get(usize::from(table.0))?.as_ref()
    }

    #[inline]
    pub(crate) fn spec(&self, table: TableId) -> &TableSpec {
        self.find(table).expect("procedures use only the schema's tables")
    }

    #[inline]
    pub(crate) fn is_shared(&self, table: TableId) -> bool {
        self.is_shared[usize::from(table.0)]
    }

    /// The ids that an entry stands for.
    #[inline]
    pub(crate) fn extent(&self, key: Key, value: Option<&[u8]>) -> RangeInclusive<u64> {
        match (self.spec(key.table).placement, value) {
            (Placement::Ranges(last), Some(value)) => key.id..=last(key.id, value),
            _ => key.id..=key.id,
        }
    }
}
