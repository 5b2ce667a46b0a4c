//! The host's side of the sync protocol.

use dialbook_engine::{KeySet, Procedure, Txn, Unwritable};

use crate::codec::Codec;
use crate::subscribers::records::Pool;
use crate::subscribers::records::spanning::{Allocation, Allocations, Grant, Report};
use crate::subscribers::storage::pools::{self, MAX_BASIC_MEMBERS, is_enterprise};
use crate::subscribers::tables::{ALLOCATIONS, POOLS};
use crate::subscribers::{PoolId, Setup};

/// Skips the allocations of instances that have been removed from the settings.
fn load(txn: &Txn<'_>, setup: &Setup, id: &PoolId) -> Vec<Allocation> {
    let Allocations(mut allocations) =
        ALLOCATIONS.get(txn, id.as_str()).map(Allocations::from_stored).unwrap_or_default();
    allocations.retain(|allocation| setup.network().peers().iter().any(|peer| peer.id == allocation.guest));
    allocations
}

fn store(txn: &mut Txn<'_>, id: &PoolId, allocations: Vec<Allocation>) {
    debug_assert!(allocations.is_sorted_by(|one, next| one.guest < next.guest), "each guest has one allocation");
    if allocations.is_empty() {
        ALLOCATIONS.remove(txn, id.as_str());
    } else {
        ALLOCATIONS.put(txn, id.as_str(), |out| Allocations(allocations).encode(out));
    }
}

fn permits_in(allocations: &[Allocation]) -> u64 {
    allocations.iter().fold(0, |sum, allocation| sum.saturating_add(allocation.permits))
}

/// The local members plus the permits that guests hold, for a pool that is hosted here.
pub fn members_everywhere(txn: &Txn<'_>, setup: &Setup, id: &PoolId, pool: &Pool) -> u64 {
    let elsewhere = if setup.instance_id().is_some() { permits_in(&load(txn, setup, id)) } else { 0 };
    pool.members.saturating_add(elsewhere)
}

pub(super) fn mark_dirty(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId) {
    let mut allocations = load(txn, setup, id);
    allocations.iter_mut().for_each(|allocation| allocation.is_dirty = true);
    store(txn, id, allocations);
}

/// Grants a guest as many of the permits that it wants as are free, and reclaims those that it no longer wants.
pub struct IssueGrant {
    pub guest: u64,
    pub report: Report,
}

impl Procedure for IssueGrant {
    type Context = Setup;
    type Output = Grant;
    type Error = Unwritable;

    fn declare_keys(&self, _: &Setup, key_set: &mut KeySet) {
        key_set.read(POOLS.key(self.report.pool.as_str()));
        key_set.write(ALLOCATIONS.key(self.report.pool.as_str()));
    }

    fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<Grant, Unwritable> {
        let (guest, id) = (self.guest, &self.report.pool);
        let mut allocations = load(txn, setup, id);
        let had = allocations
            .extract_if(.., |allocation| allocation.guest == guest)
            .last()
            .map_or(0, |allocation| allocation.permits);
        let (pool, wanted) = (pools::load(txn, id), self.report.wanted.filter(|_| !setup.is_hosted_elsewhere(id)));
        let grant = match pool.as_ref().zip(wanted) {
            None => Grant::Unknown,
            Some((pool, permits)) if is_enterprise(setup, &pool.fields) => Grant::Enterprise { permits },
            Some((pool, wanted)) => {
                let limit = MAX_BASIC_MEMBERS.saturating_sub(pool.members).saturating_sub(permits_in(&allocations));
                Grant::Basic { permits: wanted.min(limit), limit }
            }
        };
        debug_assert!(grant.permits() <= wanted.unwrap_or(0), "a guest gets no more permits than it asked for");
        if grant.permits() != had && pool.is_some_and(|pool| !is_enterprise(setup, &pool.fields)) {
            allocations.iter_mut().for_each(|other| other.is_dirty = true);
        }
        if wanted.is_some() {
            let allocation =
                Allocation { guest, is_dirty: grant != self.report.stored_grant, permits: grant.permits() };
            allocations.insert(allocations.partition_point(|other| other.guest < guest), allocation);
        }
        store(txn, id, allocations);
        Ok(grant)
    }
}
