//! Fetching the keys that a draft's procedures need.
//!
//! The draft's store starts with only the shared tables. A procedure runs on it as if it were whole, and is undone if
//! it has read a key that was never fetched. That key is then fetched together with those that the rest of the batch
//! will need, so the number of rounds depends on the depth of a chain of keys and not on the number of requests.

use std::sync::Arc;

use foldhash::HashMap;

use super::Draft;
use crate::limits::{KEPT_BUFFER_BYTES, SLICE_BYTES};
use crate::store::Partition;
use crate::txn::{Access, ReadSet, Values};
use crate::{Key, KeySet, Level, LevelGrouping, Procedure, Schema, Shard, Store, TableId, Txn, Unwritable};

/// How often the rest of a batch is tried out to find its keys. Without a limit, a batch in which each procedure
/// leads the next to a new key would cost the square of its length.
const MAX_LOOKAHEADS: usize = 3;

/// The keys that a draft has fetched.
pub(in crate::txn) struct Fetched {
    schema: Arc<Schema>,
    /// What a snapshot must have.
    tables: &'static [TableId],
    originals: HashMap<Key, Original>,
    /// The number of the last fetch.
    pub(super) round: u64,
    /// Of the current batch.
    lookaheads: usize,
    /// About the size of the originals, now and after the last eviction.
    bytes: usize,
    kept_bytes: usize,
}

/// A key's value under the draft's own writes.
struct Original {
    value: Option<Box<[u8]>>,
    /// The last fetch that found this value.
    round: u64,
}

impl Original {
    fn size_bytes(&self) -> usize {
        size_of::<(Key, Self)>() + self.value.as_ref().map_or(0, |value| value.len())
    }
}

impl Fetched {
    /// `None` if the key has not been fetched.
    pub fn original(&self, key: Key) -> Option<Option<&[u8]>> {
        self.originals.get(&key).map(|original| original.value.as_deref())
    }

    /// Whether these reads need more than single keys and the shared tables.
    pub fn needs_more(&self, reads: &ReadSet) -> bool {
        !reads.uncounted.is_empty()
            || reads.needs_all
            || reads.ranges.iter().any(|it| !it.is_one_key() && !self.schema.is_shared(it.table))
    }

    /// Whether every key that was read is from the last fetch, and so all are of one moment.
    pub fn has_latest(&self, reads: &ReadSet) -> bool {
        sharded_keys(&self.schema, reads).all(|key| self.originals.get(&key).is_some_and(|it| it.round == self.round))
    }

    fn has_all(&self, reads: &ReadSet) -> bool {
        !self.needs_more(reads) && sharded_keys(&self.schema, reads).all(|key| self.originals.contains_key(&key))
    }
}

fn sharded_keys(schema: &Schema, reads: &ReadSet) -> impl Iterator<Item = Key> {
    reads.ranges.iter().filter(|range| !schema.is_shared(range.table)).map(|range| range.first())
}

/// Whether a fetch may leave out a value that is large or locked.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(in crate::txn) enum Need {
    All,
    /// The keys are only likely to be read, and all their values could be far more than a batch may hold.
    WhatIsCheap,
}

/// Some keys' values and the shared tables, all as of one moment.
pub(in crate::txn) struct Latest {
    pub values: Values,
    /// Covers the values.
    pub level: Level,
    pub shared: Arc<Partition>,
    pub shared_level: Level,
}

impl Draft {
    /// One that has fetched nothing yet. It depends on every write that has already run.
    pub async fn open(shard: &Shard, tables: &'static [TableId]) -> Result<Self, Unwritable> {
        let mut draft = Self::new(shard.shared_tables().await);
        draft.store.level = shard.surviving(Level::MAX);
        draft.check_generation(shard)?;
        let schema = draft.store.schema.clone();
        let originals = HashMap::default();
        draft.fetched = Some(Fetched { schema, tables, originals, round: 0, lookaheads: 0, bytes: 0, kept_bytes: 0 });
        Ok(draft)
    }

    /// Fails if the server is unready, or has switched over or lost writes since the draft was opened.
    pub fn check_generation(&self, shard: &Shard) -> Result<(), Unwritable> {
        match (shard.verdict(self.generation(), Level::MAX), self.generation().unready()) {
            (_, Some(why)) => Err(Unwritable::Unready(why)),
            (None, _) => Ok(()),
            (Some(Ok(_) | Err(Unwritable::Unconfirmed)), _) => Err(Unwritable::Standby),
            (Some(Err(why)), _) => Err(why),
        }
    }

    /// About the size of what has been fetched and is still kept.
    pub fn fetched_bytes(&self) -> usize {
        self.fetched.as_ref().map_or(0, |fetched| fetched.bytes)
    }

    /// Fetches the keys that these procedures declare, before each goes to [`Self::fetch_and_run`].
    pub async fn start_batch<'p, R: Procedure + 'p>(
        &mut self,
        shard: &Shard,
        procedures: impl Iterator<Item = &'p R>,
        context: &R::Context,
    ) {
        self.evict_if_due();
        let keys = self.declared_keys(procedures, context);
        // A procedure that needs one of these keys meets the error again.
        _ = self.fetch_missing(shard, keys, Need::WhatIsCheap).await;
    }

    /// Runs a procedure once all that it reads has been fetched. `upcoming` is the rest of its batch.
    pub async fn fetch_and_run<'p, R: Procedure<Error: From<Unwritable>> + 'p>(
        &mut self,
        shard: &Shard,
        procedure: &R,
        upcoming: impl Iterator<Item = &'p R> + Clone,
        context: &R::Context,
    ) -> Result<R::Output, R::Error> {
        loop {
            let has_all = |fetched: Option<&Fetched>, reads: &ReadSet| fetched.is_none_or(|it| it.has_all(reads));
            if let Some(result) = self.run_if(procedure, context, has_all) {
                return result;
            }
            // A key that only looked absent may have led it to read more than it will need.
            let mut keys = Vec::from_iter(self.keys_read().filter(|&key| !self.has_fetched(key)));
            if !keys.is_empty() {
                let need = self.look_ahead(upcoming.clone(), context, &mut keys);
                self.fetch_missing(shard, keys, need).await?;
            } else if let Some(&table) = self.reads.uncounted.first() {
                self.fetch_count(shard, table).await?;
            } else {
                self.fetch_all(shard).await?;
            }
        }
    }

    /// Makes the draft whole, by taking a snapshot and putting over it what the draft has.
    pub async fn fetch_all(&mut self, shard: &Shard) -> Result<&Store, Unwritable> {
        if let Some(fetched) = &self.fetched {
            // A write that was admitted just before the other writers were kept away may still be running.
            shard.barrier().await;
            let mut whole = shard.past_snapshot(fetched.tables, Level::MAX).await;
            self.check_generation(shard)?;
            whole.shared = self.store.shared.clone();
            for &key in fetched.originals.keys() {
                if whole.get(key) != self.store.get(key) {
                    whole.set(key, self.store.get(key), |_| ());
                }
            }
            (self.store, self.fetched) = (whole, None);
            self.reads.unfetched.clear();
        }
        Ok(self.view())
    }

    fn has_fetched(&self, key: Key) -> bool {
        self.fetched.as_ref().is_none_or(|fetched| fetched.originals.contains_key(&key))
    }

    /// The keys of sharded tables that the last procedure read.
    pub(in crate::txn) fn keys_read(&self) -> impl Iterator<Item = Key> {
        sharded_keys(&self.store.schema, &self.reads)
    }

    /// The keys of sharded tables that a new batch declares.
    pub(in crate::txn) fn declared_keys<'p, R: Procedure + 'p>(
        &mut self,
        procedures: impl Iterator<Item = &'p R>,
        context: &R::Context,
    ) -> Vec<Key> {
        let mut key_set = KeySet::default();
        if let Some(fetched) = &mut self.fetched {
            fetched.lookaheads = 0;
            procedures.for_each(|procedure| procedure.declare_keys(context, &mut key_set));
            key_set.keys.retain(|key| !fetched.schema.is_shared(key.table));
        }
        key_set.keys
    }

    /// Adds the keys that these procedures would read now.
    pub(in crate::txn) fn look_ahead<'p, R: Procedure + 'p>(
        &mut self,
        upcoming: impl Iterator<Item = &'p R>,
        context: &R::Context,
        keys: &mut Vec<Key>,
    ) -> Need {
        let Some(fetched) = self.fetched.as_mut().filter(|fetched| fetched.lookaheads < MAX_LOOKAHEADS) else {
            return Need::All;
        };
        fetched.lookaheads += 1;
        let own = keys.len();
        for procedure in upcoming {
            self.run_if(procedure, context, |_, _| false);
            keys.extend(self.keys_read());
        }
        if keys.len() == own { Need::All } else { Need::WhatIsCheap }
    }

    /// Nobody else writes to the table, so once is enough.
    async fn fetch_count(&mut self, shard: &Shard, table: TableId) -> Result<(), Unwritable> {
        // A write that was admitted just before the other writers were kept away may still be running.
        shard.barrier().await;
        let (count, level) = shard.latest_count(table);
        self.check_generation(shard)?;
        let originals = self.fetched.iter().flat_map(|fetched| &fetched.originals);
        let fetched = originals.filter(|(key, original)| key.table == table && original.value.is_some()).count();
        self.reads.unfetched.push((table, count.saturating_sub(fetched as u64)));
        self.store.level = self.store.level.max(level);
        Ok(())
    }

    async fn fetch_missing(&mut self, shard: &Shard, mut keys: Vec<Key>, need: Need) -> Result<(), Unwritable> {
        keys.retain(|&key| !self.has_fetched(key));
        if !keys.is_empty() {
            let latest = self.read(shard, &keys, need).await?;
            (0..latest.values.len()).for_each(|at| self.adopt(latest.values.get(at), latest.level));
        }
        Ok(())
    }

    /// Starts a new round of fetching.
    pub(in crate::txn) async fn read(&mut self, shard: &Shard, keys: &[Key], need: Need) -> Result<Latest, Unwritable> {
        self.fetched.iter_mut().for_each(|fetched| fetched.round += 1);
        let mut executed = Vec::with_capacity(1);
        let level = shard.execute(&[Fetch { keys, need }], &(), LevelGrouping::LevelEach, &mut executed).await;
        self.check_generation(shard)?;
        executed.remove(0).result.map(|latest| Latest { level, ..latest })
    }

    /// Takes in a value of the last round, unless it would replace a write of the draft's own.
    pub(in crate::txn) fn adopt(&mut self, (key, value): (Key, Option<&[u8]>), level: Level) {
        let Some(fetched) = &mut self.fetched else { return };
        match fetched.originals.get_mut(&key) {
            Some(original) if original.value.as_deref() == value => return original.round = fetched.round,
            Some(original) if original.value.as_deref() != self.store.get(key) => return,
            None if value.is_none() => {}
            _ => self.store.set(key, value, |_| ()),
        }
        let original = Original { value: value.map(Box::from), round: fetched.round };
        fetched.bytes += original.size_bytes();
        if let Some(replaced) = fetched.originals.insert(key, original) {
            fetched.bytes -= replaced.size_bytes();
        } else if let Some(unfetched) = self.reads.unfetched(key.table) {
            *unfetched = unfetched.saturating_sub(value.is_some().into());
        }
        self.store.level = self.store.level.max(level);
    }

    /// Drops the keys that were only read, so that any number of lookups takes bounded memory.
    fn evict_if_due(&mut self) {
        let is_due = |fetched: &&mut Fetched| fetched.bytes > 2 * fetched.kept_bytes + KEPT_BUFFER_BYTES;
        let Some(fetched) = self.fetched.as_mut().filter(is_due) else { return };
        fetched.originals.retain(|&key, original| {
            let is_changed = original.value.as_deref() != self.store.get(key);
            if !is_changed {
                self.store.set(key, None, |_| ());
                fetched.bytes -= original.size_bytes();
                if let Some(unfetched) = self.reads.unfetched(key.table) {
                    *unfetched += u64::from(original.value.is_some());
                }
            }
            is_changed
        });
        self.store.settle();
        fetched.kept_bytes = fetched.bytes;
    }
}

/// Copies keys out of the engine.
struct Fetch<'k> {
    keys: &'k [Key],
    need: Need,
}

impl Procedure for Fetch<'_> {
    type Context = ();
    type Output = Latest;
    type Error = Unwritable;

    fn declare_keys(&self, (): &(), key_set: &mut KeySet) {
        self.keys.iter().for_each(|&key| key_set.read(key));
    }

    fn run(&self, (): &(), txn: &mut Txn<'_>) -> Result<Latest, Unwritable> {
        let mut values = Values::default();
        for &key in self.keys {
            let value = match &txn.access {
                _ if self.need == Need::All => Some(txn.get(key)),
                _ if values.size_bytes() > SLICE_BYTES => break,
                Access::Whole(store) => Some(store.get(key)),
                Access::Keys(view) => view.get(key),
            };
            if let Some(value) = value {
                let at = values.push(key);
                values.set(at, value);
            }
        }
        let store = txn.access.store();
        Ok(Latest { values, level: 0, shared: store.shared.clone(), shared_level: store.recent_ranges.newest() })
    }
}
