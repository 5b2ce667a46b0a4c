//! The members of a pool that is too large to list within a transaction.

use std::collections::BinaryHeap;
use std::{fmt, iter, mem};

use dialbook_engine::Store;

use super::records::Entry;
use super::tables::{self, KEYS};
use super::{Key, KeyKind, PoolId};
use crate::text_keys;

/// Members are sorted one batch at a time, each batch taking a pass over all of them. That bounds a listing's memory at
/// 768 KiB, or at 3 bytes a member for a pool that would otherwise need more than `MAX_PASSES`.
const BATCH_MEMBERS: usize = 32 << 10;
const MAX_PASSES: usize = 8;
const _: () = assert!(BATCH_MEMBERS * size_of::<Location>() <= 768 << 10);

/// A pool's members as they were at one moment. It keeps that version of the subscribers alive.
#[derive(Clone)]
pub struct PoolSnapshot {
    store: Store,
    pool: PoolId,
    count: usize,
}

/// Where a member's record is. These sort in the order of joining.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Location {
    join_seq: u64,
    kind: KeyKind,
    id: u64,
}

impl PoolSnapshot {
    /// `store` must have the tables of keys.
    pub(super) fn new(store: Store, pool: PoolId, count: u64) -> Self {
        Self { store, pool, count: count as usize }
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// The keys of each member, in the order that they joined.
    pub fn members(&self) -> impl Iterator<Item = Vec<Key>> {
        self.steps().flatten()
    }

    /// Like [`Self::members`], but each item takes bounded work, so that the caller can yield in between. Many items
    /// are `None`.
    pub fn steps(&self) -> impl Iterator<Item = Option<Vec<Key>>> {
        self.steps_in_batches(BATCH_MEMBERS.max(self.count / MAX_PASSES + 1))
    }

    /// Like [`Self::steps`], but faster and in no particular order.
    pub fn unordered_steps(&self) -> impl Iterator<Item = Option<Vec<Key>>> {
        self.locations().map(|location| self.keys_at(location))
    }

    fn steps_in_batches(&self, batch: usize) -> impl Iterator<Item = Option<Vec<Key>>> {
        let (mut pass, mut last_listed) = (Some(self.locations()), None);
        let (mut earliest, mut ready) = (BinaryHeap::new(), Vec::new());
        iter::from_fn(move || {
            if let Some(location) = ready.pop() {
                return Some(self.keys_at(location));
            }
            match pass.as_mut()?.next() {
                Some(location) if Some(location) <= last_listed => {}
                Some(location) if earliest.len() < batch => earliest.push(location),
                Some(location) => {
                    earliest.peek_mut().into_iter().for_each(|mut latest| *latest = location.min(*latest))
                }
                None => {
                    last_listed = earliest.peek().copied();
                    pass = (earliest.len() == batch).then(|| self.locations());
                    ready = mem::take(&mut earliest).into_vec();
                    ready.sort_unstable_by(|one, other| other.cmp(one));
                }
            }
            // Free this batch before the next one is collected.
            if ready.is_empty() {
                ready.shrink_to_fit();
            }
            Some(None)
        })
    }

    fn locations(&self) -> impl Iterator<Item = Location> {
        let target = text_keys::hash(self.pool.as_str());
        let ids = move |kind| self.store.referrers(tables::member_tally(kind), target).map(move |id| (kind, id));
        KeyKind::ALL.into_iter().flat_map(ids).flat_map(move |(kind, id)| {
            let entries = self.slot(kind, id).into_iter().flat_map(move |slot| tables::entries_at(kind, id, slot));
            let memberships = entries.filter_map(|(_, entry)| Entry::skim(entry)?.0);
            memberships.filter(move |own| own.pool == self.pool).map(move |own| Location {
                join_seq: own.join_seq,
                kind,
                id,
            })
        })
    }

    fn keys_at(&self, Location { join_seq, kind, id }: Location) -> Option<Vec<Key>> {
        let mut subscribers = tables::subscribers(kind, id, self.slot(kind, id)?);
        let member = subscribers
            .find(|one| one.membership.as_ref().is_some_and(|own| own.join_seq == join_seq && own.pool == self.pool));
        member.map(|member| member.keys)
    }

    fn slot(&self, kind: KeyKind, id: u64) -> Option<&[u8]> {
        self.store.get(KEYS[kind as usize].key(id))
    }
}

impl PartialEq for PoolSnapshot {
    fn eq(&self, other: &Self) -> bool {
        self.members().eq(other.members())
    }
}

impl Eq for PoolSnapshot {}

impl fmt::Debug for PoolSnapshot {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} members of pool {}", self.count, self.pool.as_str())
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use dialbook_engine::{Draft, KeySet, Procedure, Txn};

    use super::*;
    use crate::subscribers::SubscriberError;
    use crate::subscribers::records::{Membership, Subscriber};
    use crate::subscribers::storage::subscribers;

    struct Enter(Subscriber);

    impl Procedure for Enter {
        type Context = ();
        type Output = ();
        type Error = SubscriberError;

        fn declare_keys(&self, (): &(), _: &mut KeySet) {}

        fn run(&self, (): &(), txn: &mut Txn<'_>) -> Result<(), SubscriberError> {
            subscribers::store(txn, &[], &self.0)
        }
    }

    #[test]
    fn batches_of_any_size_give_the_order_of_joining() {
        let (mut data, pool) = (Draft::new(Store::empty(Arc::new(crate::schema()), 3)), PoolId::parse("7").unwrap());
        let key = |join_seq: u64| match join_seq % 3 {
            0 => KeyKind::Nai.parse(&format!("user{join_seq}@example.com")).unwrap(),
            _ => KeyKind::Msisdn.parse(&format!("4477{:02}0000", join_seq * 37 % 60)).unwrap(),
        };
        for join_seq in 0..60 {
            let membership = Some(Membership { pool: pool.clone(), join_seq });
            data.run(&Enter(Subscriber { keys: vec![key(join_seq)], membership, ..Subscriber::default() }), &())
                .unwrap();
        }
        let snapshot = PoolSnapshot::new(data.view().clone(), pool, 60);
        for batch in [1, 7, 30, 60, 61] {
            assert!(
                snapshot.steps_in_batches(batch).flatten().eq((0..60).map(|join_seq| vec![key(join_seq)])),
                "{batch}"
            );
        }
        assert_eq!(snapshot.unordered_steps().flatten().count(), 60);
    }
}
