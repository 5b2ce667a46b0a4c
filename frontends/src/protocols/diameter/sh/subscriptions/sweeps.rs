//! Work on many subscriptions, which is done a slice at a time because the log waits while the table is locked.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use dialbook_engine::Key;
use tokio::sync::Notify;

use super::Id;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Sweep {
    /// Makes due those that watch this slot.
    Watchers(Key),
    /// Makes them all due.
    All,
    /// Removes those of peers that have been away too long.
    Abandoned,
    /// Removes those that had expired at the table's last time check.
    Expired,
}

struct Progress {
    next: Id,
    /// It was asked for again when it had passed some, so it starts over at its end. Starting over at once could keep
    /// it from ever reaching the last.
    is_repeated: bool,
}

/// The sweeps under way, which take turns.
#[derive(Default)]
pub struct Sweeps {
    progress: HashMap<Sweep, Progress>,
    turns: VecDeque<Sweep>,
    pub started: Arc<Notify>,
}

impl Sweeps {
    pub fn start(&mut self, sweep: Sweep) {
        match self.progress.entry(sweep) {
            Entry::Occupied(mut running) => running.get_mut().is_repeated = running.get().next > 0,
            Entry::Vacant(place) => {
                place.insert(Progress { next: 0, is_repeated: false });
                self.turns.push_back(sweep);
                self.started.notify_one();
            }
        }
    }

    /// The sweep whose turn it is, and the subscription that it goes on from.
    pub fn current(&self) -> Option<(Sweep, Id)> {
        self.turns.front().map(|sweep| (*sweep, self.progress[sweep].next))
    }

    /// Ends the current sweep's turn. Without a `next`, it has reached the end.
    pub fn advance(&mut self, next: Option<Id>) {
        let Some((sweep, old)) = self.turns.pop_front().and_then(|sweep| self.progress.remove_entry(&sweep)) else {
            return;
        };
        let progress = match next {
            Some(next) => Progress { next, ..old },
            None if old.is_repeated => Progress { next: 0, is_repeated: false },
            None => return,
        };
        self.progress.insert(sweep, progress);
        self.turns.push_back(sweep);
    }
}
