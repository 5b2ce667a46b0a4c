//! One shard's lock table.
//!
//! Requests are granted in order of arrival, key by key. Any two batches that lock on several shards reach them all in
//! the same order, so there can be no deadlock.

use std::collections::hash_map::Entry;

use foldhash::HashMap;
use slab::Slab;

use crate::txn::Locks;
use crate::{Key, KeyRange};

/// A table that a large transaction has grown beyond this many keys is freed, since a search for a range walks all of it.
const KEPT_KEYS: usize = 8192;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LockMode {
    Read,
    Write,
    /// An exclusive lock on the whole shard.
    Whole,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LockId(u32);

struct QueuedRequest<T> {
    /// How many earlier requests must be released first.
    blockers: u32,
    successors: Vec<LockId>,
    /// What to hand back when the request is granted.
    waiter: Option<T>,
}

pub(crate) struct LockTable<T> {
    requests: Slab<QueuedRequest<T>>,
    /// The latest write request for each key.
    writers: HashMap<Key, LockId>,
    /// The read requests since then. Reads seldom take locks, so this is nearly always empty.
    readers: HashMap<Key, Vec<LockId>>,
    latest_whole: Option<LockId>,
}

impl<T> Default for LockTable<T> {
    fn default() -> Self {
        Self { requests: Slab::new(), writers: HashMap::default(), readers: HashMap::default(), latest_whole: None }
    }
}

impl<T> Locks for LockTable<T> {
    #[inline]
    fn is_free(&self, key: Key, to_write: bool) -> bool {
        !self.writers.contains_key(&key) && (!to_write || !self.readers.contains_key(&key))
    }

    fn has_writer_in(&self, range: &KeyRange) -> bool {
        self.written_keys_in(range).next().is_some()
    }
}

impl<T> LockTable<T> {
    #[inline]
    pub fn has_key_locks(&self) -> bool {
        !self.writers.is_empty() || !self.readers.is_empty()
    }

    /// The keys in `range` that a writer has or wants.
    pub fn written_keys_in(&self, range: &KeyRange) -> impl Iterator<Item = Key> {
        self.writers.keys().copied().filter(|key| range.contains(*key))
    }

    /// Queues a request, whose keys must be distinct if it writes, and returns whether it is granted at once. If not, call [`Self::wait`].
    pub fn request(&mut self, mode: LockMode, keys: impl Iterator<Item = Key>) -> (LockId, bool) {
        let lock_id = LockId(self.requests.vacant_key() as u32);
        let mut blockers = 0;
        let mut follow = |earlier: &mut QueuedRequest<T>| {
            if earlier.successors.last() != Some(&lock_id) {
                earlier.successors.push(lock_id);
                blockers += 1;
            }
        };
        if mode == LockMode::Whole {
            self.requests.iter_mut().for_each(|(_, earlier)| follow(earlier));
            self.latest_whole = Some(lock_id);
        } else {
            let mut follow = |earlier: LockId| follow(&mut self.requests[earlier.0 as usize]);
            self.latest_whole.into_iter().for_each(&mut follow);
            for key in keys {
                if mode == LockMode::Read {
                    self.writers.get(&key).copied().into_iter().for_each(&mut follow);
                    self.readers.entry(key).or_default().push(lock_id);
                    continue;
                }
                self.writers.insert(key, lock_id).into_iter().for_each(&mut follow);
                if !self.readers.is_empty() {
                    self.readers.remove(&key).into_iter().flatten().for_each(&mut follow);
                }
            }
        }
        self.requests.insert(QueuedRequest { blockers, successors: Vec::new(), waiter: None });
        (lock_id, blockers == 0)
    }

    pub fn wait(&mut self, lock_id: LockId, waiter: T) {
        debug_assert!(self.requests[lock_id.0 as usize].blockers > 0, "only a blocked request waits");
        self.requests[lock_id.0 as usize].waiter = Some(waiter);
    }

    /// Releases a granted lock on `keys`, and returns the requests that are granted as a result.
    pub fn release(&mut self, lock_id: LockId, keys: impl Iterator<Item = Key>) -> Vec<(LockId, T)> {
        debug_assert_eq!(self.requests[lock_id.0 as usize].blockers, 0, "only a granted lock is released");
        self.latest_whole.take_if(|whole| *whole == lock_id);
        for key in keys {
            if let Entry::Occupied(writer) = self.writers.entry(key)
                && *writer.get() == lock_id
            {
                writer.remove();
            } else if let Entry::Occupied(mut readers) = self.readers.entry(key) {
                readers.get_mut().retain(|reader| *reader != lock_id);
                if readers.get().is_empty() {
                    readers.remove();
                }
            }
        }
        if self.writers.is_empty() && self.writers.capacity() > KEPT_KEYS {
            self.writers = HashMap::default();
        }
        let successors = self.requests.remove(lock_id.0 as usize).successors;
        let granted = |next: LockId| {
            let request = &mut self.requests[next.0 as usize];
            request.blockers -= 1;
            request.waiter.take_if(|_| request.blockers == 0).map(|waiter| (next, waiter))
        };
        successors.into_iter().filter_map(granted).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::TableId;

    struct Live {
        lock_id: LockId,
        mode: LockMode,
        keys: Vec<Key>,
        is_granted: bool,
    }

    fn conflict(a: &Live, b: &Live) -> bool {
        let either = |mode| a.mode == mode || b.mode == mode;
        either(LockMode::Whole) || (either(LockMode::Write) && a.keys.iter().any(|key| b.keys.contains(key)))
    }

    #[test]
    fn a_claim_is_granted_exactly_when_no_earlier_one_conflicts() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut locks, mut live) = (LockTable::default(), Vec::<Live>::new());
        for step in 0..20_000 {
            if live.is_empty() || (live.len() < 12 && step < 19_000 && random.bool()) {
                let mode = [LockMode::Whole, LockMode::Read, LockMode::Write][random.usize(..15).div_ceil(7)];
                let ids = (0..10).filter(|_| mode != LockMode::Whole && random.u8(..5) == 0);
                let keys: Vec<Key> = ids.map(|id| TableId(1).key(id)).collect();
                let were_free =
                    locks.latest_whole.is_none() && keys.iter().all(|&key| locks.is_free(key, mode == LockMode::Write));
                let (lock_id, is_granted) = locks.request(mode, keys.iter().copied());
                assert!(is_granted == were_free || mode == LockMode::Whole);
                if !is_granted {
                    locks.wait(lock_id, ());
                }
                live.push(Live { lock_id, mode, keys, is_granted });
            } else {
                let granted: Vec<usize> = (0..live.len()).filter(|&at| live[at].is_granted).collect();
                let done = live.remove(granted[random.usize(..granted.len())]);
                for (lock_id, ()) in locks.release(done.lock_id, done.keys.into_iter()) {
                    live.iter_mut().find(|request| request.lock_id == lock_id).unwrap().is_granted = true;
                }
            }
            for (at, request) in live.iter().enumerate() {
                assert_eq!(request.is_granted, !live[..at].iter().any(|earlier| conflict(earlier, request)));
            }
            assert!(!live.is_empty() || !locks.has_key_locks());
        }
    }
}
