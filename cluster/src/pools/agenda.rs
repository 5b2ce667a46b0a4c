//! The pools that the store says are to be in the next exchanges.

use std::convert::Infallible;
use std::mem;

use dialbook_domain::subscribers::spanning::agenda::{self, Role};
use dialbook_domain::subscribers::{PoolId, Setup};
use dialbook_engine::Store;
use parking_lot::Mutex;
use tokio::time::sleep;

use super::{Network, TICK};

/// In one tick: the most that are due, and the most slots that a sweep looks at.
const DUE_POOLS: usize = 2048;
const SWEPT_SLOTS: usize = 2048;

/// For one peer, and one role.
pub struct Agenda {
    role: Role,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    pools: Vec<PoolId>,
    /// Where the sweep goes on, until it is through.
    sweep_from: Option<u64>,
    /// The level at which there was nothing to put on it.
    settled_at: Option<u64>,
}

impl Agenda {
    pub fn new(role: Role) -> Self {
        Self { role, state: Mutex::default() }
    }

    /// For a new link, whose other end may have other settings or older data than the last one's.
    pub fn start_sweep(&self) {
        *self.state.lock() = State { sweep_from: Some(0), ..State::default() };
    }

    pub fn take(&self) -> Vec<PoolId> {
        mem::take(&mut self.state.lock().pools)
    }

    fn needs_filling(&self, level: u64) -> bool {
        let state = self.state.lock();
        state.pools.is_empty() && state.settled_at.is_none_or(|settled| settled != level)
    }

    fn fill(&self, store: &Store, setup: &Setup, peer: u64) {
        let state = &mut *self.state.lock();
        state.pools.extend(agenda::due(store, self.role, peer).take(DUE_POOLS));
        if let Some(first) = state.sweep_from {
            let mut slots = agenda::sweep(store, setup, self.role, peer, first);
            state.pools.extend(slots.by_ref().take(SWEPT_SLOTS).flat_map(|(_, pools)| pools));
            state.sweep_from = slots.next().map(|(slot, _)| slot);
        }
        state.settled_at = (state.pools.is_empty() && state.sweep_from.is_none()).then_some(store.level());
    }
}

/// One snapshot a tick serves all peers, and none is taken while nothing is written.
pub async fn keep_filled(Network { local, peers, .. }: &Network) -> Infallible {
    loop {
        sleep(TICK).await;
        let level = local.level();
        let agendas = peers.iter().flat_map(|peer| [(peer.id, &peer.as_guest), (peer.id, &peer.as_host)]);
        let agendas: Vec<_> = agendas.filter(|(_, agenda)| agenda.needs_filling(level)).collect();
        if !agendas.is_empty()
            && local.active_generation().is_some()
            && let Some(store) = local.snapshot(&agenda::TABLES).await
        {
            for (peer, agenda) in agendas {
                agenda.fill(&store, &local.setup, peer);
                tokio::task::yield_now().await;
            }
        }
    }
}
