//! The requests and replies of one connection since it last sent replies.

use std::collections::VecDeque;
use std::mem;
use std::num::NonZero;

use dialbook_engine::Level;

use super::{Count, Counters};
use crate::telemetry::command_log::{self, Change, Entries, Kind, Scope};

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

#[derive(Default)]
struct Changes {
    records_all: bool,
    /// For each request that has yet to be answered, whether it has an entry. Replies come in the same order.
    asked: VecDeque<bool>,
    entries: Entries,
    /// How many of the entries have their result.
    answered: usize,
    /// Whether the latest reply belongs to the last of those.
    is_last_kept: bool,
}

impl RequestTally {
    /// For when input arrives, and all before it has been answered.
    #[inline]
    pub fn begin(&mut self) {
        let Some(scope) = command_log::scope() else { return self.changes = None };
        let changes = self.changes.get_or_insert_default();
        changes.asked.clear();
        changes.entries.clear();
        (changes.records_all, changes.answered, changes.is_last_kept) = (scope == Scope::All, 0, false);
    }

    /// For the command log, which needs it for every request or for none. Neither function runs unless it has to.
    #[inline]
    pub fn asked<'a>(&mut self, kind: impl FnOnce() -> Kind, change: impl FnOnce() -> Change<'a>) {
        if let Some(changes) = &mut self.changes {
            let is_kept = matches!((kind(), changes.records_all), (Kind::Change, _) | (Kind::Other, true));
            changes.asked.push_back(is_kept);
            if is_kept {
                changes.entries.push(change());
            }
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
        if let Some(changes) = self.changes.as_mut().filter(|it| it.records_all && it.is_last_kept)
            && let Some(last) = changes.answered.checked_sub(1)
        {
            changes.entries.set_reply(last, text());
        }
    }

    /// For the request that is answered next.
    #[inline]
    pub fn committed(&mut self, level: Option<Level>) {
        self.count(Count::Committed);
        if let Some(changes) = self.changes.as_mut().filter(|changes| changes.asked.front() == Some(&true)) {
            changes.entries.entry(changes.answered).level = level.and_then(NonZero::new);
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
    pub(crate) fn take_entries(&mut self) -> Option<Entries> {
        let changes = self.changes.as_mut().filter(|changes| changes.answered > 0)?;
        Some(changes.entries.take_first(mem::take(&mut changes.answered)))
    }
}

impl Changes {
    #[inline(never)]
    fn answer(&mut self, code: u32) {
        self.is_last_kept = self.asked.pop_front() == Some(true);
        if self.is_last_kept {
            self.entries.entry(self.answered).code = code;
            self.answered += 1;
        }
    }
}
