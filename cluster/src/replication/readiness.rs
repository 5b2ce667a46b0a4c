//! Whether this node may answer from its data. Here alone the engine is told.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;
use std::{io, thread};

use dialbook_engine::Unready;

use super::node::{Node, TICK};
use super::runtime::Instant;

/// So many marks, at most, are kept for the span of `max_staleness`.
const MARKS: u32 = 64;

/// Has a lock of its own, as it is judged on another thread too: a disk that hangs stops the replication thread.
#[derive(Default)]
pub struct Readiness {
    /// Any but staleness.
    cause: Option<Unready>,
    freshness: Freshness,
}

/// How old this node's data may be.
#[derive(Default)]
struct Freshness {
    /// It has all that an active node had then. `None` from the start until that is first so.
    current_at: Option<Instant>,
    /// Those that it has yet to reach, oldest first.
    marks: VecDeque<ActiveMark>,
}

/// An active node had applied no more than this entry at that time.
#[derive(Clone, Copy)]
struct ActiveMark {
    time: Instant,
    index: u64,
}

impl Freshness {
    fn note_active(&mut self, mark: ActiveMark, max_staleness: Duration) {
        self.marks.retain(|old| mark.time - old.time < max_staleness);
        if self.marks.back().is_none_or(|last| mark.time - last.time >= max_staleness / MARKS) {
            self.marks.push_back(mark);
        }
    }

    fn note_applied(&mut self, index: u64) {
        while let Some(reached) = self.marks.pop_front_if(|mark| mark.index <= index) {
            self.current_at = self.current_at.max(Some(reached.time));
        }
    }

    fn is_stale(&self, now: Instant, max_staleness: Duration) -> bool {
        self.current_at.is_none_or(|time| now - time > max_staleness)
    }
}

impl Node {
    /// An active node of this epoch was asked at that time, and had applied that entry.
    pub fn note_active(&self, time: Instant, index: u64) {
        if let Some(max_staleness) = self.options.max_staleness {
            self.readiness.lock().freshness.note_active(ActiveMark { time, index }, max_staleness);
            self.update_readiness();
        }
    }

    /// For when memory has what the log says is committed. This node has the cluster's data from the entry on that
    /// names its folder, since that comes after all that was committed when it joined.
    pub fn note_data(&self) {
        if !self.state.lock().has_data && self.ledger.lock().has_joined() {
            self.state.lock().has_data = true;
            self.update_readiness();
        }
    }

    /// This node is about to have another history.
    pub fn forget_data(&self) {
        let mut state = self.state.lock();
        (state.has_data, state.is_removed) = (false, false);
        drop(state);
        self.readiness.lock().freshness = Freshness::default();
        self.update_readiness();
    }

    pub fn update_readiness(&self) {
        let applied = self.ledger.lock().committed().map(|slot| slot.id.index);
        let cause = match &*self.state.lock() {
            state if state.is_removed => Some(Unready::Removed),
            state if state.fenced_by().is_some() => Some(Unready::Fenced),
            state if !state.has_data => Some(Unready::Loading),
            _ => None,
        };
        let mut readiness = self.readiness.lock();
        readiness.cause = cause;
        readiness.freshness.note_applied(applied.unwrap_or(0));
        drop(readiness);
        self.judge_readiness();
    }

    /// Starts a thread that goes on judging, whatever holds up the replication thread.
    pub fn watch_staleness(self: &Arc<Self>) -> io::Result<()> {
        if self.options.max_staleness.is_none() {
            return Ok(());
        }
        let node = Arc::downgrade(self);
        let watch = move || {
            while node.upgrade().inspect(|node| node.judge_readiness()).is_some() {
                thread::sleep(TICK);
            }
        };
        thread::Builder::new().name("staleness".into()).spawn(watch).map(drop)
    }

    /// May be called on any thread.
    fn judge_readiness(&self) {
        let (mut readiness, now) = (self.readiness.lock(), Instant::now());
        if self.replica.engine.is_active() {
            readiness.freshness.current_at = Some(now);
        }
        let is_stale = self.options.max_staleness.is_some_and(|max| readiness.freshness.is_stale(now, max));
        self.replica.set_unready(readiness.cause.or(is_stale.then_some(Unready::Stale)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAX: Duration = Duration::from_secs(10);

    /// After a minute in which the active node applies an entry every tenth of a second.
    fn is_stale_when_behind_by(entries: u64) -> bool {
        let (mut freshness, start) = (Freshness::default(), Instant::now());
        let time = |index| start + Duration::from_millis(100 * index);
        for index in 1..=600 {
            freshness.note_active(ActiveMark { time: time(index), index }, MAX);
            freshness.note_applied(index.saturating_sub(entries));
            assert!(freshness.marks.len() <= MARKS as usize + 1);
        }
        freshness.is_stale(time(600), MAX)
    }

    #[test]
    fn a_node_in_touch_is_stale_if_what_it_has_applied_is_too_old() {
        assert_eq!([0, 90, 110, 600].map(is_stale_when_behind_by), [false, false, true, true]);
    }
}
