//! Finding the pools that this instance must sync with a peer.

use dialbook_engine::{Store, TableId};

use crate::codec::Codec;
use crate::subscribers::records::spanning::{Allocations, GuestState};
use crate::subscribers::tables::{ALLOCATIONS, DIRTY_ALLOCATIONS, DIRTY_GUEST_STATES, GUEST_STATES, POOLS};
use crate::subscribers::{PoolId, Setup};
use crate::text_keys;

/// The tables that the snapshot must have.
pub const TABLES: [TableId; 3] = [POOLS.0, ALLOCATIONS.0, GUEST_STATES.0];
/// Those that hold the dirty marks.
pub const MARKED_TABLES: [TableId; 2] = [ALLOCATIONS.0, GUEST_STATES.0];

/// This instance's role towards the peer.
#[derive(Clone, Copy, Debug)]
pub enum Role {
    Host,
    Guest,
}

/// The pools that are marked dirty for this peer.
pub fn dirty_pools(store: &Store, role: Role, peer: u64) -> impl Iterator<Item = PoolId> {
    let (table, tally) = match role {
        Role::Host => (ALLOCATIONS, DIRTY_ALLOCATIONS),
        Role::Guest => (GUEST_STATES, DIRTY_GUEST_STATES),
    };
    let is_dirty = move |record| match role {
        Role::Host => {
            Allocations::from_stored(record).0.iter().any(|allocation| allocation.guest == peer && allocation.is_dirty)
        }
        Role::Guest => {
            matches!(GuestState::from_stored(record), GuestState { host, is_dirty: true, .. } if host == peer)
        }
    };
    let buckets = store.referrers(tally, peer).filter_map(move |slot| store.get(table.0.key(slot)));
    buckets.flat_map(text_keys::entries).filter(move |(_, record)| is_dirty(record)).map(|(id, _)| PoolId(id.into()))
}

/// Every slot from `first` on, each with its pools that concern the peer, dirty or not.
///
/// A full sweep repairs differences that no transaction marked: changed settings, or a peer restored from a backup.
pub fn sweep<'a>(
    store: &'a Store,
    setup: &'a Setup,
    role: Role,
    peer: u64,
    first: u64,
) -> impl Iterator<Item = (u64, Vec<PoolId>)> {
    let table = match role {
        Role::Host => ALLOCATIONS,
        Role::Guest => POOLS,
    };
    let concerns_peer = move |id: &PoolId, record| match role {
        Role::Host => Allocations::from_stored(record).0.iter().any(|allocation| allocation.guest == peer),
        Role::Guest => setup.host_of(id) == Some(peer),
    };
    store.scan(&[table.0], first..=u64::MAX).map(move |(_, slot)| {
        let pools = text_keys::entries(slot.value).map(|(id, record)| (PoolId(id.into()), record));
        (slot.key, pools.filter(|(id, record)| concerns_peer(id, record)).map(|(id, _)| id).collect())
    })
}
