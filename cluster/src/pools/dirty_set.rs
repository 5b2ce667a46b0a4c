//! The pools to sync next, as read from the store's dirty marks.

use std::mem;

use dialbook_domain::subscribers::spanning::dirty::{self, Role};
use dialbook_domain::subscribers::{PoolId, Setup};
use dialbook_engine::Store;
use parking_lot::Mutex;

/// The most dirty pools that are queued, and the most slots that a sweep scans, in one tick.
const MAX_DIRTY_POOLS: usize = 2048;
const MAX_SWEPT_SLOTS: usize = 2048;

/// The queue of pools to sync with one peer, in one role.
pub struct DirtySet {
    role: Role,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    pools: Vec<PoolId>,
    /// The slot at which the sweep resumes. `None` once it is complete.
    sweep_from: Option<u64>,
    /// The count of changes to dirty marks at which the store had nothing to add. No snapshot is needed until it rises.
    clean_at: Option<u64>,
}

impl DirtySet {
    pub fn new(role: Role) -> Self {
        Self { role, state: Mutex::default() }
    }

    /// Starts a full sweep. A new link needs one, as the peer may have other settings or older data than before.
    pub fn start_sweep(&self) {
        *self.state.lock() = State { sweep_from: Some(0), ..State::default() };
    }

    pub fn take(&self) -> Vec<PoolId> {
        mem::take(&mut self.state.lock().pools)
    }

    pub fn needs_filling(&self, changes: u64) -> bool {
        let state = self.state.lock();
        state.pools.is_empty() && state.clean_at.is_none_or(|clean| clean != changes)
    }

    /// `changes` was read before the snapshot was taken.
    pub fn fill(&self, store: &Store, setup: &Setup, peer: u64, changes: u64) {
        let state = &mut *self.state.lock();
        state.pools.extend(dirty::dirty_pools(store, self.role, peer).take(MAX_DIRTY_POOLS));
        if let Some(first) = state.sweep_from {
            let mut slots = dirty::sweep(store, setup, self.role, peer, first);
            state.pools.extend(slots.by_ref().take(MAX_SWEPT_SLOTS).flat_map(|(_, pools)| pools));
            state.sweep_from = slots.next().map(|(slot, _)| slot);
        }
        state.clean_at = (state.pools.is_empty() && state.sweep_from.is_none()).then_some(changes);
    }
}
