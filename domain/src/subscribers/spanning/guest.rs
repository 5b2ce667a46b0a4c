//! The guest's side of the sync protocol.

use dialbook_engine::{KeySet, Procedure, Txn, Unwritable};

use crate::codec::Codec;
use crate::subscribers::records::spanning::{Grant, GuestState, Report};
use crate::subscribers::records::{Membership, Pool};
use crate::subscribers::storage::pools;
use crate::subscribers::tables::{self, GUEST_STATES, POOLS};
use crate::subscribers::{Key, PoolId, Setup};

/// State that came from a previous host is ignored.
fn load(txn: &Txn<'_>, host: u64, id: &PoolId) -> GuestState {
    stored(txn, host, id).unwrap_or(GuestState { host, ..GuestState::default() })
}

fn stored(txn: &Txn<'_>, host: u64, id: &PoolId) -> Option<GuestState> {
    GUEST_STATES.get(txn, id.as_str()).map(GuestState::from_stored).filter(|state| state.host == host)
}

fn store(txn: &mut Txn<'_>, id: &PoolId, state: &GuestState) {
    GUEST_STATES.put(txn, id.as_str(), |out| state.encode(out));
}

pub fn grant(txn: &Txn<'_>, host: u64, id: &PoolId) -> Grant {
    load(txn, host, id).grant
}

pub fn has_permit(txn: &Txn<'_>, host: u64, membership: &Membership) -> bool {
    membership.join_seq < load(txn, host, &membership.pool).first_pending_seq
}

pub(super) fn mark_dirty(txn: &mut Txn<'_>, host: u64, id: &PoolId) {
    let mut state = GuestState { is_dirty: true, ..load(txn, host, id) };
    if let Some(pool) = pools::load(txn, id).filter(|pool| pool.members <= state.grant.permits()) {
        state.first_pending_seq = pool.next_join_seq;
    }
    store(txn, id, &state);
}

fn declare_keys(id: &PoolId, key_set: &mut KeySet) {
    key_set.read(POOLS.key(id.as_str()));
    key_set.write(GUEST_STATES.key(id.as_str()));
}

/// Builds the report for the host, and releases the permits that are no longer needed. The report may be sent only once
/// this is durable.
pub struct PrepareReport {
    pub host: u64,
    pub pool: PoolId,
    /// Distinct subscribers who are about to join. One who has joined meanwhile is not counted twice.
    pub joining: Vec<Key>,
}

impl Procedure for PrepareReport {
    type Context = Setup;
    type Output = Report;
    type Error = Unwritable;

    fn declare_keys(&self, _: &Setup, key_set: &mut KeySet) {
        declare_keys(&self.pool, key_set);
        self.joining.iter().for_each(|key| key_set.read(tables::slot(key)));
    }

    fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<Report, Unwritable> {
        let id = &self.pool;
        let members = pools::load(txn, id).map(|pool| pool.members);
        let has_joined = |key| pools::find_by_member(txn, std::slice::from_ref(key)).is_ok_and(|pool| pool == *id);
        let joining_count = self.joining.iter().filter(|key| !has_joined(key)).count() as u64;
        if setup.host_of(id) != Some(self.host) || (members.is_none() && joining_count == 0) {
            // Drop the grant but keep the record until the host has acknowledged, in case the pool is recreated before
            // then.
            if stored(txn, self.host, id).is_some() {
                store(txn, id, &GuestState { host: self.host, is_dirty: true, ..GuestState::default() });
            }
            return Ok(Report { pool: id.clone(), wanted: None, stored_grant: Grant::Unknown });
        }
        let (mut state, wanted) = (load(txn, self.host, id), members.unwrap_or(0) + joining_count);
        if let Grant::Basic { permits, .. } | Grant::Enterprise { permits } = &mut state.grant {
            *permits = wanted.min(*permits);
        }
        // Mark the pool dirty, so that the permits are returned if these subscribers never join, even after a crash.
        state.is_dirty |= joining_count > 0;
        store(txn, id, &state);
        Ok(Report { pool: id.clone(), wanted: Some(wanted), stored_grant: state.grant })
    }
}

/// Stores the grant with which the host answered a report.
pub struct ApplyGrant {
    pub host: u64,
    pub report: Report,
    pub grant: Grant,
}

impl Procedure for ApplyGrant {
    type Context = Setup;
    type Output = ();
    type Error = Unwritable;

    fn declare_keys(&self, _: &Setup, key_set: &mut KeySet) {
        declare_keys(&self.report.pool, key_set);
    }

    fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<(), Unwritable> {
        let (host, Report { pool: id, wanted, stored_grant }, grant) = (self.host, &self.report, self.grant);
        let Some(state) = stored(txn, host, id) else { return Ok(()) };
        let pool = pools::load(txn, id).filter(|_| setup.host_of(id) == Some(host));
        if state.grant != *stored_grant {
            // Another node of this cluster has completed a later exchange, so this grant is stale.
            store(txn, id, &GuestState { is_dirty: true, ..state });
        } else if pool.is_none() && wanted.is_none() {
            GUEST_STATES.remove(txn, id.as_str());
        } else {
            let first_pending_seq =
                pool.as_ref().map_or(0, |pool| first_seq_without_permit(txn, id, pool, grant.permits()));
            let is_dirty = pool.map(|pool| pool.members) != *wanted;
            store(txn, id, &GuestState { host, is_dirty, grant, first_pending_seq });
        }
        Ok(())
    }
}

/// Returns the join sequence number of the first member without a permit. Permits go to members in join order, so the
/// members need listing only if there are more of them than permits.
fn first_seq_without_permit(txn: &mut Txn<'_>, id: &PoolId, pool: &Pool, permits: u64) -> u64 {
    if pool.members <= permits {
        return pool.next_join_seq;
    } else if permits == 0 {
        return 0;
    }
    let member_slots = tables::member_slots(id, |tally, target| txn.referrers(tally, target));
    tables::members_in_join_order(id, member_slots, |key| txn.get(key))
        .get(permits as usize)
        .map_or(pool.next_join_seq, |(join_seq, _)| *join_seq)
}
