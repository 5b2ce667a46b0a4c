//! Transactions whose every write depends on all that they have read, so that any error spreads and is seen.

use std::ops::RangeInclusive;
use std::rc::Rc;

use dialbook_index::Sharing;
use fastrand::Rng;

use super::scheduler::{one_in, random};
use crate::{Key, KeySet, Placement, Procedure, Reference, Schema, TableId, TableSpec, TallyId, Txn, Unwritable};

const SHARDED: TableId = TableId(1);
const SHARED: TableId = TableId(2);
/// An entry stands for its id and, if its first byte is odd, the next. Ids are even.
const RANGES: TableId = TableId(3);
pub const TABLES: [TableId; 3] = [SHARDED, SHARED, RANGES];
/// Counts the values by their [`target`].
pub const TALLY: TallyId = TallyId(0);
pub const TARGETS: u64 = 4;
const KEYS: u64 = 40;

pub fn target(value: &[u8]) -> u64 {
    u64::from(value[0]) % TARGETS
}

fn last_id(first: u64, value: &[u8]) -> u64 {
    first + u64::from(value[0] % 2)
}

pub fn schema() -> Schema {
    let sharing = |value: &[u8]| if value.len() == 1 { Sharing::Common } else { Sharing::Unique };
    let placements =
        [(SHARDED, Placement::Sharded(sharing)), (SHARED, Placement::Shared), (RANGES, Placement::Ranges(last_id))];
    let references = |value: &[u8], refer: &mut dyn FnMut(Reference)| refer(Reference::Counted(TALLY, target(value)));
    Schema::new(placements.map(|(id, placement)| TableSpec { id, placement, references }))
}

/// The engine's transaction, or the model.
pub trait Data {
    fn read(&self, key: Key) -> Option<&[u8]>;
    fn write(&mut self, key: Key, value: Option<Rc<[u8]>>);
    fn any_in(&self, table: TableId, ids: RangeInclusive<u64>) -> bool;
    fn has_at_least(&self, table: TableId, count: u64) -> bool;
}

/// The ids that an entry of the model stands for.
pub fn extent(key: Key, value: &[u8]) -> RangeInclusive<u64> {
    key.id..=if key.table == RANGES { last_id(key.id, value) } else { key.id }
}

#[derive(Clone, Debug)]
pub struct Operation {
    declared: Vec<Key>,
    /// It goes on to a key that depends on what it has read.
    reads_undeclared: bool,
    /// It asks whether this table has an entry for these ids.
    range: Option<(TableId, RangeInclusive<u64>)>,
    /// It asks whether the sharded table has this many keys.
    capacity: Option<u64>,
    writes: bool,
    /// After its writes, which must then be undone.
    refuses: bool,
    salt: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OperationError {
    /// With the digest of what it read.
    ByProcedure(u64),
    Unwritable(Unwritable),
}

impl From<Unwritable> for OperationError {
    fn from(why: Unwritable) -> Self {
        Self::Unwritable(why)
    }
}

impl Operation {
    pub fn random() -> Self {
        let (writes, mut random) = (!one_in(4), random());
        let first = random.u64(..KEYS);
        let ranges = [(SHARDED, first << 12..=(first + random.u64(..6)) << 12), (RANGES, first % 8..=first % 8)];
        Self {
            declared: (0..random.u8(1..5)).map(|_| any_key(&mut random)).collect(),
            reads_undeclared: one_in(6),
            range: random.choice(ranges).filter(|_| one_in(if writes { 20 } else { 2 })),
            // Nine in ten keys exist in the long run.
            capacity: one_in(4).then(|| random.u64(KEYS * 3 / 4..KEYS)),
            writes,
            refuses: one_in(12),
            salt: random.u64(..),
        }
    }

    pub fn read() -> Self {
        std::iter::repeat_with(Self::random).find(|operation| !operation.writes).expect("it repeats for ever")
    }

    pub fn sure_write() -> Self {
        Self { writes: true, refuses: false, ..Self::random() }
    }

    pub fn reads_undeclared(&self) -> bool {
        self.reads_undeclared
    }

    /// Returns a digest of what it read.
    pub fn apply(&self, data: &mut impl Data) -> Result<u64, OperationError> {
        let fold = |digest: u64, key: &Key| {
            let value = data.read(*key).unwrap_or_default();
            value
                .iter()
                .take(8)
                .fold(digest ^ value.len() as u64, |it, &byte| Rng::with_seed(it ^ u64::from(byte)).u64(..))
        };
        let digest = self.declared.iter().fold(self.salt, fold);
        let stray = self.reads_undeclared.then(|| any_key(&mut Rng::with_seed(digest)));
        let has_entry = self.range.clone().is_some_and(|(table, ids)| data.any_in(table, ids));
        let is_full = self.capacity.is_some_and(|count| data.has_at_least(SHARDED, count));
        let digest = stray.iter().fold(digest, fold) ^ u64::from(has_entry) ^ u64::from(is_full) << 1;
        let mut values = Rng::with_seed(digest);
        for &key in self.declared.iter().chain(&stray).filter(|_| self.writes) {
            data.write(key, any_value(&mut values));
        }
        if self.refuses { Err(OperationError::ByProcedure(digest)) } else { Ok(digest) }
    }
}

/// Few enough to collide, and far enough apart to be on different shards.
fn any_key(random: &mut Rng) -> Key {
    match random.u8(..40) {
        0 => SHARED.key(random.u64(..4)),
        1 => RANGES.key(2 * random.u64(..4)),
        _ => SHARDED.key(random.u64(..KEYS) << 12),
    }
}

/// Some are interned, and some make frames of several blocks and checkpoints of several chunks.
fn any_value(random: &mut Rng) -> Option<Rc<[u8]>> {
    let length = match random.u8(..10) {
        0 => return None,
        1..=3 => return Some([random.u8(..3)].into()),
        4..=7 => random.usize(2..100),
        _ => random.usize(100..4000),
    };
    let mut value = vec![random.u8(..); length];
    random.fill(&mut value[..length.min(8)]);
    Some(value.into())
}

impl Data for Txn<'_> {
    fn read(&self, key: Key) -> Option<&[u8]> {
        self.get(key)
    }

    fn write(&mut self, key: Key, value: Option<Rc<[u8]>>) {
        match value {
            Some(value) => self.put(key, |out| out.extend_from_slice(&value)),
            None => self.remove(key),
        }
    }

    fn any_in(&self, table: TableId, ids: RangeInclusive<u64>) -> bool {
        Txn::any_in(self, table, ids)
    }

    fn has_at_least(&self, table: TableId, count: u64) -> bool {
        Txn::has_at_least(self, &[table], count)
    }
}

impl Procedure for Operation {
    type Context = ();
    type Output = u64;
    type Error = OperationError;

    fn declare_keys(&self, (): &(), key_set: &mut KeySet) {
        for &key in self.declared.iter().filter(|key| key.table == SHARDED) {
            if self.writes { key_set.write(key) } else { key_set.read(key) }
        }
    }

    fn run(&self, (): &(), txn: &mut Txn<'_>) -> Result<u64, OperationError> {
        self.apply(txn)
    }
}
