//! Deciding whether this node may serve from its data. Only this module tells the engine.

use std::sync::Arc;
use std::{io, thread};

use dialbook_engine::Unready;

use super::freshness::{Freshness, Sample};
use super::node::{Node, TICK};
use super::runtime::Instant;
use super::types::{LogIdExt, LogIndex};

impl Node {
    /// Records that an active node of this epoch, when polled at `time`, had applied up to `index`.
    pub fn record_active(&self, time: Instant, index: LogIndex) {
        if let Some(max_staleness) = self.options.max_staleness {
            self.readiness.lock().freshness.record_active(Sample { time, index }, max_staleness);
            self.update_readiness();
        }
    }

    /// Call this when memory holds all that the log has committed. The node has the cluster's data once it has the
    /// membership entry that names its incarnation, because that follows everything committed before it joined.
    pub fn update_has_data(&self) {
        if !self.state.lock().has_data && self.log.lock().has_joined() {
            self.state.lock().has_data = true;
            self.update_readiness();
        }
    }

    /// Resets readiness before this node's data is replaced.
    pub fn forget_data(&self) {
        let mut state = self.state.lock();
        (state.has_data, state.is_removed) = (false, false);
        drop(state);
        self.readiness.lock().freshness = Freshness::default();
        self.update_readiness();
    }

    pub fn update_readiness(&self) {
        let applied = self.log.lock().committed().map(|info| info.id.index());
        let cause = match &*self.state.lock() {
            state if state.is_removed => Some(Unready::Removed),
            state if state.fenced_by().is_some() => Some(Unready::Fenced),
            state if !state.has_data => Some(Unready::Loading),
            _ => None,
        };
        let mut readiness = self.readiness.lock();
        readiness.cause = cause;
        readiness.freshness.record_applied(applied.unwrap_or_default());
        drop(readiness);
        self.publish_readiness();
    }

    /// Starts a thread that keeps checking staleness, even while the replication thread is blocked.
    pub fn watch_staleness(self: &Arc<Self>) -> io::Result<()> {
        if self.options.max_staleness.is_none() {
            return Ok(());
        }
        let node = Arc::downgrade(self);
        let watch = move || {
            while node.upgrade().inspect(|node| node.publish_readiness()).is_some() {
                thread::sleep(TICK);
            }
        };
        thread::Builder::new().name("staleness".into()).spawn(watch).map(drop)
    }

    /// May be called on any thread.
    fn publish_readiness(&self) {
        let (mut readiness, now) = (self.readiness.lock(), Instant::now());
        if self.replica.engine.is_active() {
            readiness.freshness.current_at = Some(now);
        }
        let is_stale = self.options.max_staleness.is_some_and(|max| readiness.freshness.is_stale(now, max));
        self.replica.set_unready(readiness.cause.or(is_stale.then_some(Unready::Stale)));
    }
}
