//! The requests and replies of one connection since it last sent replies.

use std::collections::VecDeque;
use std::mem;

use dialbook_engine::Level;

use super::{Count, Counters};
use crate::telemetry::command_log::{self, Change, Kind, Scope};

/// In every protocol that has a write lock.
const WRITE_UNAVAILABLE: u32 = 1005;

#[derive(Default)]
pub struct RequestTally {
    counts: [u32; Count::OF_REQUESTS.len()],
    /// `None` while the command log is off.
    changes: Option<Box<Changes>>,
}

/// A tally's totals when it was added to the shard's counters.
#[derive(Clone, Copy)]
pub struct TallyTotals {
    pub requests: u64,
    pub commits: u64,
}

struct Changes {
    scope: Scope,
    /// An item for each request that has yet to be answered. Replies come in the same order.
    asked: VecDeque<Option<Change>>,
    answered: Vec<Change>,
    /// Whether the latest reply belongs to the last entry of `answered`.
    is_last_kept: bool,
}

impl RequestTally {
    /// For when input arrives, and all before it has been answered.
    #[inline]
    pub fn begin(&mut self) {
        let new =
            |scope| Box::new(Changes { scope, asked: VecDeque::new(), answered: Vec::new(), is_last_kept: false });
        self.changes = command_log::scope().map(new);
    }

    /// For the command log, which needs it for every request or for none. Neither function runs unless it has to.
    #[inline]
    pub fn asked(&mut self, kind: impl FnOnce() -> Kind, change: impl FnOnce() -> Change) {
        if let Some(changes) = &mut self.changes {
            let is_kept = matches!((kind(), changes.scope), (Kind::Change, _) | (Kind::Other, Scope::All));
            changes.asked.push_back(is_kept.then(change));
        }
    }

    /// For the last reply to each request. A code of 0 is success.
    #[inline]
    pub fn answered(&mut self, code: u32) {
        self.answered_as(code, code == 0);
    }

    /// The same, where another code than 0 may be a success too.
    #[inline]
    pub fn answered_as(&mut self, code: u32, is_success: bool) {
        self.count(if is_success { Count::Succeeded } else { Count::Failed });
        if code == WRITE_UNAVAILABLE {
            self.count(Count::LockTimeout);
        }
        if let Some(changes) = &mut self.changes {
            changes.answer(code);
        }
    }

    /// For the request that has just been answered.
    #[inline]
    pub fn replied<'a>(&mut self, text: impl FnOnce() -> &'a [u8]) {
        if let Some(changes) = self.changes.as_mut().filter(|it| it.scope == Scope::All && it.is_last_kept)
            && let Some(change) = changes.answered.last_mut()
        {
            change.set_reply(text());
        }
    }

    /// For the request that is answered next.
    #[inline]
    pub fn committed(&mut self, level: Option<Level>) {
        self.count(Count::Committed);
        if let Some(Some(change)) = self.changes.as_mut().and_then(|changes| changes.asked.front_mut()) {
            change.level = level;
        }
    }

    #[inline]
    pub fn aborted(&mut self) {
        self.count(Count::Aborted);
    }

    /// For a request to start or end a transaction that is refused with this code.
    pub fn transaction_failed(&mut self, code: u32) {
        if code != WRITE_UNAVAILABLE {
            self.count(Count::TransactionFailed);
        }
    }

    #[inline]
    fn count(&mut self, count: Count) {
        self.counts[count as usize] += 1;
    }

    /// Moves the counts to `counters`.
    #[inline]
    pub(crate) fn post(&mut self, counters: &Counters) -> TallyTotals {
        let counts = mem::take(&mut self.counts).map(u64::from);
        Count::OF_REQUESTS.into_iter().zip(counts).for_each(|(count, amount)| counters.add(count, amount));
        let requests = counts[Count::Succeeded as usize] + counts[Count::Failed as usize];
        TallyTotals { requests, commits: counts[Count::Committed as usize] }
    }

    #[inline]
    pub(crate) fn take_changes(&mut self) -> Option<Vec<Change>> {
        Some(mem::take(&mut self.changes.as_mut()?.answered)).filter(|changes| !changes.is_empty())
    }
}

impl Changes {
    #[inline(never)]
    fn answer(&mut self, code: u32) {
        let change = self.asked.pop_front().flatten();
        self.is_last_kept = change.is_some();
        if let Some(mut change) = change {
            change.code = code;
            self.answered.push(change);
        }
    }
}
