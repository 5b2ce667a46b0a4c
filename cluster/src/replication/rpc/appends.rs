//! The link on which a leader sends AppendEntries to one follower. The responses renew its lease.

use std::time::Duration;

use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse};

use super::call::{CALL_TIMEOUT, CallError};
use super::messages::{Call, Recipient};
use crate::link::Link;
use crate::replication::lease::Ack;
use crate::replication::node::Node;
use crate::replication::options::NodeId;
use crate::replication::raft_types::{MAX_ENTRIES_PER_CALL, TypeConfig, record_bytes};
use crate::replication::runtime::Instant;
use crate::replication::timing::Timing;
use crate::replication::trailing::Trailing;
use crate::replication::types::{LogId, LogIdExt, LogIndex};

pub type Appended = AppendEntriesResponse<NodeId>;

/// A follower that syncs at most twice a call may always be sent this many, so it gains on a leader with as slow a disk.
const MIN_ENTRIES_TOGETHER: usize = 8;

/// This outlives openraft's clients, which every membership change replaces, because redialling a distant node takes
/// most of a lease.
pub struct AppendLink {
    link: Option<Link>,
    last_used: Instant,
    /// The shortest call that has been timed on this link.
    quickest: Duration,
    /// On a slow disk too many would outlast the lease, above all at a follower of 0.1.0, which syncs each entry.
    max_entries: usize,
}

impl Default for AppendLink {
    fn default() -> Self {
        Self { link: None, last_used: Instant::now(), quickest: Duration::MAX, max_entries: 1 }
    }
}

impl AppendLink {
    /// Sends as many of the entries as the follower can sync well within the lease.
    pub async fn append(
        &mut self,
        node: &Node,
        (id, recipient): (NodeId, Recipient),
        mut request: AppendEntriesRequest<TypeConfig>,
    ) -> Result<Appended, CallError> {
        let timing = node.options.timing;
        // A link from an earlier period of leadership may have died unnoticed.
        if self.link.is_none() || self.last_used.elapsed() > timing.longest_promise() {
            *self = Self { link: Some(node.connect(id).await?), ..Self::default() };
        }
        let is_partial = request.entries.len() > self.max_entries;
        request.entries.truncate(self.max_entries);
        let (vote, last, entries) = (request.vote, last_of(&request), request.entries.len());
        let time_limit = CALL_TIMEOUT + Duration::from_micros(record_bytes(&request.entries) as u64);
        let (call, sent) = (Call::Append(recipient, request, Trailing(Some(timing.promise()))), Instant::now());
        let response = node.call((id, &mut self.link), &call, time_limit).await;
        self.last_used = Instant::now();
        let (appended, Trailing(promise)) = response?;
        // Only a follower of 0.1.0 names no promise.
        let syncs_each_entry = promise.is_none();
        self.adapt(entries, sent.elapsed(), timing.lease() / 4, syncs_each_entry);
        // Raft counts the leader as having every entry that it has sent.
        node.write_deferred().map_err(CallError::refused)?;

        let promise = promise.unwrap_or(Timing::DEFAULT.promise()).min(timing.promise());
        let record = |index| node.record_ack(id, vote, Ack { sent, promise, index });
        match appended {
            Appended::Success => record(last.map_or(LogIndex::ZERO, |last| last.index())),
            Appended::Conflict => record(LogIndex::ZERO),
            _ => {}
        }
        Ok(if is_partial && appended == Appended::Success { Appended::PartialSuccess(last) } else { appended })
    }

    /// Adjusts `max_entries` so that a call takes at most `allowed` longer than the quickest.
    fn adapt(&mut self, entries: usize, took: Duration, allowed: Duration, syncs_each_entry: bool) {
        let fewest = if syncs_each_entry { 1 } else { MIN_ENTRIES_TOGETHER };
        self.max_entries = self.max_entries.max(fewest);
        // Fewer entries would not save the two syncs, so those count toward the quickest.
        if entries < 2 && !syncs_each_entry {
            return;
        }
        self.quickest = self.quickest.min(took);
        let extra = took - self.quickest;
        if extra > allowed {
            self.max_entries = (entries / 2).max(fewest);
        } else if extra < allowed / 2 && entries == self.max_entries {
            self.max_entries = (2 * entries).min(MAX_ENTRIES_PER_CALL as usize);
        }
    }
}

pub fn last_of(request: &AppendEntriesRequest<TypeConfig>) -> Option<LogId> {
    request.entries.last().map(|entry| entry.log_id).or(request.prev_log_id)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The entries in a call, once a follower has been far behind for a while.
    fn settled(round_trip_ms: u64, sync_ms: u64, syncs_each_entry: bool) -> usize {
        let mut link = AppendLink::default();
        for _ in 0..20 {
            let syncs = if syncs_each_entry { link.max_entries } else { link.max_entries.min(2) };
            let took = Duration::from_millis(round_trip_ms + sync_ms * syncs as u64);
            link.adapt(link.max_entries, took, Timing::DEFAULT.lease() / 4, syncs_each_entry);
        }
        link.max_entries
    }

    #[test]
    fn only_a_follower_that_syncs_each_entry_on_a_slow_disk_gets_few_at_once() {
        assert_eq!([settled(0, 1, true), settled(600, 1, true), settled(0, 300, true)], [256, 256, 2]);
        assert_eq!([settled(0, 1, false), settled(600, 1, false), settled(0, 300, false)], [256; 3]);
    }
}
