//! Pools that span instances. One instance *hosts* a pool, and the others that have it are its *guests*.
//!
//! The host gives out the pool's *places*. A guest's member is a full one only while the guest has a place for it. The
//! host counts a place from before the guest knows of it until after the guest has given it up, so a basic pool never
//! has more than 25 full members, whatever is lost or delayed.
//!
//! The two keep in step by one exchange, which the guest starts. It carries states and not changes, so it is safe to
//! repeat:
//!
//! ```text
//! guest: Prepare -> Report    host: Grant -> Terms    guest: Settle
//! ```
//!
//! A change on either side marks the pool as *due* for an exchange, in the transaction that makes the change.
//!
//! | module | job |
//! | --- | --- |
//! | `layout` | Which instance hosts which pools, and where two disagree about it. |
//! | `records` | What is exchanged, and what each side stores. |
//! | `host`, `guest` | Each side's rules. |
//! | `agenda` | Finding the pools for an exchange in a snapshot. |
//! | `member_list` | One instance's members, packed for another. |

pub mod agenda;
pub(super) mod guest;
pub(super) mod host;
mod layout;
mod member_list;
pub(super) mod records;
#[cfg(test)]
mod tests;

use dialbook_engine::{KeySet, Txn};

pub use guest::{Prepare, Settle};
pub use host::Grant;
pub use layout::{Conflict, Layout, Peer, PoolNetwork};
pub use member_list::MemberList;
pub use records::{Report, Terms};

use super::tables::{SHARES, STANDINGS};
use super::{PoolId, Setup};

/// Names the record that ties a pool to other instances. It is on the pool's own shard.
pub(crate) fn declare_keys(setup: &Setup, id: &PoolId, key_set: &mut KeySet, writes: bool) {
    if setup.instance_id().is_some() {
        let key = if setup.is_hosted_elsewhere(id) { STANDINGS } else { SHARES }.key(id.as_str());
        if writes { key_set.write(key) } else { key_set.read(key) }
    }
}

/// Follows a pool's creation or deletion, or a change of its type or its members.
pub(super) fn note_change(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId) {
    match setup.host_of(id) {
        Some(host) => guest::note_change(txn, host, id),
        None if setup.instance_id().is_some() => host::note_change(txn, setup, id),
        None => {}
    }
}
