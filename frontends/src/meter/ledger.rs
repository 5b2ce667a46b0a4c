//! What one connection has been asked and has answered, since it last sent replies.

use std::collections::VecDeque;
use std::mem;

use dialbook_engine::Level;

use super::{Count, Counters};
use crate::command_log::{self, Change};

/// In every protocol that has a write lock.
const WRITE_UNAVAILABLE: u32 = 1005;

#[derive(Default)]
pub struct Ledger {
    counts: [u32; Count::OF_REQUESTS.len()],
    /// `None` while the command log is off.
    changes: Option<Box<Changes>>,
}

#[derive(Default)]
struct Changes {
    /// An item for each request that has yet to be answered. Replies come in the same order.
    asked: VecDeque<Option<Change>>,
    answered: Vec<Change>,
}

impl Ledger {
    /// For when input arrives, and all before it has been answered.
    #[inline]
    pub fn begin(&mut self) {
        self.changes = command_log::is_on().then(Box::default);
    }

    /// For the command log, which needs it for every request or for none. `change` runs only if that is on.
    #[inline]
    pub fn asked(&mut self, change: impl FnOnce() -> Option<Change>) {
        if let Some(changes) = &mut self.changes {
            changes.asked.push_back(change());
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

    /// Moves the counts to `counters`. Returns those of the requests, and of the commits among them.
    #[inline]
    pub(crate) fn post(&mut self, counters: &Counters) -> (u64, u64) {
        let counts = mem::take(&mut self.counts).map(u64::from);
        Count::OF_REQUESTS.into_iter().zip(counts).for_each(|(count, amount)| counters.add(count, amount));
        (counts[Count::Succeeded as usize] + counts[Count::Failed as usize], counts[Count::Committed as usize])
    }

    #[inline]
    pub(crate) fn take_changes(&mut self) -> Option<Vec<Change>> {
        Some(mem::take(&mut self.changes.as_mut()?.answered)).filter(|changes| !changes.is_empty())
    }
}

impl Changes {
    #[inline(never)]
    fn answer(&mut self, code: u32) {
        if let Some(Some(mut change)) = self.asked.pop_front() {
            change.code = code;
            self.answered.push(change);
        }
    }
}
