//! Writes that each depend on all before them, so that one digest names a store's whole history.

use std::sync::Arc;

use dialbook_engine::testkit::scheduler::random;
use dialbook_engine::{
    Handle, Key, KeySet, Level, LevelGrouping, Placement, Procedure, Schema, TableId, TableSpec, Txn, Unwritable,
};
use dialbook_index::Sharing;
use parking_lot::Mutex;

use super::checker::{Checker, Version};
use crate::replication::NodeId;
use crate::replication::runtime::executor;

const TABLE: TableId = TableId(1);
const HEAD: Key = Key { table: TABLE, id: 0 };
/// Few enough for a checkpoint to fit the queue of a transfer, as no blocking work may wait here.
const RECORDS: u64 = 12;

pub fn schema() -> Schema {
    Schema::new([TableSpec { id: TABLE, placement: Placement::Sharded(|_| Sharing::Unique), references: |_, _| () }])
}

/// They are far enough apart to be on different shards.
fn record(number: u64) -> Key {
    TABLE.key((1 + number % RECORDS) << 12)
}

/// The record that every write changes.
#[derive(Default)]
struct Head {
    version: Version,
    /// Of all other records.
    checksum: u64,
}

impl Head {
    fn read(txn: &Txn<'_>) -> Self {
        let Some(([level, digest, checksum], [])) = txn.get(HEAD).map(<[u8]>::as_chunks) else {
            return Self::default();
        };
        let version = Version { level: u64::from_le_bytes(*level), digest: u64::from_le_bytes(*digest) };
        Self { version, checksum: u64::from_le_bytes(*checksum) }
    }

    fn write(&self, txn: &mut Txn<'_>) {
        let fields = [self.version.level, self.version.digest, self.checksum].map(u64::to_le_bytes);
        txn.put(HEAD, |out| out.extend_from_slice(fields.as_flattened()));
    }
}

fn checksum_of(txn: &Txn<'_>, key: Key) -> u64 {
    crc32fast::hash(txn.get(key).unwrap_or_default()).into()
}

#[derive(Clone, Copy)]
pub enum Request {
    Read,
    /// With the digest that it gives the store.
    Write(u64),
}

pub struct Seen {
    before: Version,
    after: Version,
    /// The records are those that the head says.
    is_whole: bool,
}

impl Procedure for Request {
    type Context = ();
    type Output = Seen;
    type Error = Unwritable;

    fn declare_keys(&self, (): &(), key_set: &mut KeySet) {
        match *self {
            Self::Read => (0..RECORDS).map(record).chain([HEAD]).for_each(|key| key_set.read(key)),
            Self::Write(digest) => [HEAD, record(digest)].into_iter().for_each(|key| key_set.write(key)),
        }
    }

    fn run(&self, (): &(), txn: &mut Txn<'_>) -> Result<Seen, Unwritable> {
        let Head { version: before, checksum } = Head::read(txn);
        let Self::Write(digest) = *self else {
            let found = (0..RECORDS).fold(0, |sum, number| sum ^ checksum_of(txn, record(number)));
            return Ok(Seen { before, after: before, is_whole: found == checksum });
        };
        let (key, after) = (record(digest), Version { level: before.level + 1, digest });
        let others = checksum ^ checksum_of(txn, key);
        txn.put(key, |out| out.extend_from_slice(&digest.to_le_bytes().repeat(1 + (digest >> 57) as usize)));
        Head { version: after, checksum: others ^ checksum_of(txn, key) }.write(txn);
        Ok(Seen { before, after, is_whole: true })
    }
}

impl Request {
    pub fn write() -> Self {
        Self::Write(random().u64(..))
    }

    /// Does what a connection does, and shows the checker the reply, if that is no error.
    pub fn send(self, node: NodeId, engine: &Handle, checker: Arc<Mutex<Checker>>) {
        let (sent, confirmed_before): (_, Level) = (executor::now(), checker.lock().confirmed_level());
        let reply = engine.spawn(random().usize(..engine.shards()), async move |shard| {
            let (generation, is_standby, mut executed) =
                (shard.generation(), shard.write_restriction() == Some(Unwritable::Standby), Vec::new());
            let level = shard.execute(&[self], &(), LevelGrouping::LevelEach, &mut executed).await;
            let Some(Ok(seen)) = executed.pop().map(|executed| executed.result) else { return };
            checker.lock().note_step(seen.before, seen.after);
            if shard.durable(generation, level).await.is_err() {
                return;
            }
            assert!(seen.is_whole, "node {node} shows a store that no history leads to");
            let mut checker = checker.lock();
            checker.check_answer(node, seen.after);
            match self {
                Self::Write(_) => checker.note_acknowledged(sent),
                Self::Read if is_standby => {}
                Self::Read => checker.check_current(node, seen.after, sent, confirmed_before),
            }
        });
        drop(reply);
    }
}
