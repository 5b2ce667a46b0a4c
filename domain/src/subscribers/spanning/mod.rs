//! Pools that span instances. One instance *hosts* a pool, and the others that have it are its *guests*.
//!
//! The host hands out *permits*, one for each member. A guest's member is a *full* member only while the guest has a
//! permit for it. The host counts a permit from before the guest receives it until after the guest has released it, so
//! a basic pool never has more than 25 full members, whichever messages are lost or delayed.
//!
//! The two sync by a single exchange, which the guest starts. It carries state rather than deltas, so it is idempotent:
//!
//! ```text
//! guest: PrepareReport -> Report    host: IssueGrant -> Grant    guest: ApplyGrant
//! ```
//!
//! A change on either side marks the pool *dirty*, in the transaction that makes the change.
//!
//! | module | job |
//! | --- | --- |
//! | `host`, `guest` | Each side's procedures. |
//! | `dirty` | Finding the pools to sync in a snapshot. |
//! | `member_list` | One instance's members, packed for another. |

pub mod dirty;
pub(super) mod guest;
pub(super) mod host;
mod member_list;
#[cfg(test)]
mod tests;

use dialbook_engine::{KeySet, Txn};

pub use guest::{ApplyGrant, PrepareReport};
pub use host::IssueGrant;
pub use member_list::MemberList;

pub use super::pool_network::{Conflict, HostMap, Peer};
pub use super::records::spanning::{Grant, Report};
use super::tables::{ALLOCATIONS, GUEST_STATES};
use super::{PoolId, Setup};

/// Declares the key of the pool's guest state or allocations. It is on the same shard as the pool.
pub(crate) fn declare_keys(setup: &Setup, id: &PoolId, key_set: &mut KeySet, writes: bool) {
    if setup.instance_id().is_some() {
        let key = if setup.is_hosted_elsewhere(id) { GUEST_STATES } else { ALLOCATIONS }.key(id.as_str());
        if writes { key_set.write(key) } else { key_set.read(key) }
    }
}

/// Must be called when a pool is created or deleted, or its type or members change.
pub(super) fn mark_dirty(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId) {
    match setup.host_of(id) {
        Some(host) => guest::mark_dirty(txn, host, id),
        None if setup.instance_id().is_some() => host::mark_dirty(txn, setup, id),
        None => {}
    }
}
