//! The link on which a leader sends one follower its entries, and whose answers renew its lease.

use std::time::Duration;

use openraft::raft::{AppendEntriesRequest, AppendEntriesResponse};

use super::{Addressee, Call, CallError, PATIENCE, Trailing};
use crate::link::Link;
use crate::replication::lease::Answer;
use crate::replication::node::Node;
use crate::replication::runtime::Instant;
use crate::replication::types::{LogId, MAX_ENTRIES_A_CALL, Types, batch_of};
use crate::replication::{NodeId, Timing};

pub type Appended = AppendEntriesResponse<NodeId>;

/// It outlives Raft's clients, which every change of members replaces: dialling a far node anew takes most of a lease.
pub struct AppendLink {
    link: Option<Link>,
    last_used: Instant,
    /// The least that a call on this link has taken.
    quickest: Duration,
    /// A follower syncs each entry of a call, and on a slow disk too many would outlast the lease.
    max_entries: usize,
}

impl Default for AppendLink {
    fn default() -> Self {
        Self { link: None, last_used: Instant::now(), quickest: Duration::MAX, max_entries: 1 }
    }
}

impl AppendLink {
    /// Sends as many of the entries as the follower can take in good time.
    pub async fn append(
        &mut self,
        node: &Node,
        (id, addressee): (NodeId, Addressee),
        mut request: AppendEntriesRequest<Types>,
    ) -> Result<Appended, CallError> {
        let timing = node.options.timing;
        // One from an earlier period of leadership may have died unnoticed.
        if self.link.is_none() || self.last_used.elapsed() > timing.longest_promise() {
            *self = Self { link: Some(node.connect(id).await?), ..Self::default() };
        }
        let is_partial = request.entries.len() > self.max_entries;
        request.entries.truncate(self.max_entries);
        let (vote, last, entries) = (request.vote, last_of(&request), request.entries.len());
        let bytes: usize = request.entries.iter().filter_map(batch_of).map(|batch| batch.bytes.len()).sum();
        let patience = PATIENCE + Duration::from_micros(bytes as u64);
        let (call, asked) = (Call::Append(addressee, request, Trailing(Some(timing.promise()))), Instant::now());
        let answer = node.call((id, &mut self.link), &call, patience).await;
        self.last_used = Instant::now();
        let (appended, Trailing(promise)) = answer?;
        self.adapt(entries, asked.elapsed(), timing.lease() / 4);

        let promise = promise.unwrap_or(Timing::DEFAULT.promise()).min(timing.promise());
        let note = |index| node.note_answer(id, vote, Answer { asked, promise, index });
        match appended {
            Appended::Success => note(last.map_or(0, |last| last.index)),
            Appended::Conflict => note(0),
            _ => {}
        }
        Ok(if is_partial && appended == Appended::Success { Appended::PartialSuccess(last) } else { appended })
    }

    /// Aims at calls that take `allowed` longer than the quickest.
    fn adapt(&mut self, entries: usize, took: Duration, allowed: Duration) {
        self.quickest = self.quickest.min(took);
        let extra = took - self.quickest;
        if extra > allowed {
            self.max_entries = (entries / 2).max(1);
        } else if extra < allowed / 2 && entries == self.max_entries {
            self.max_entries = (2 * entries).min(MAX_ENTRIES_A_CALL as usize);
        }
    }
}

pub fn last_of(request: &AppendEntriesRequest<Types>) -> Option<LogId> {
    request.entries.last().map(|entry| entry.log_id).or(request.prev_log_id)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The entries in a call, once a follower has been far behind for a while.
    fn settled(round_trip_ms: u64, sync_ms: u64) -> usize {
        let mut link = AppendLink::default();
        for _ in 0..20 {
            let took = Duration::from_millis(round_trip_ms + sync_ms * link.max_entries as u64);
            link.adapt(link.max_entries, took, Timing::DEFAULT.lease() / 4);
        }
        link.max_entries
    }

    #[test]
    fn a_slow_disk_gets_few_entries_at_once_and_a_far_node_many() {
        assert_eq!([settled(0, 1), settled(600, 1), settled(0, 300)], [64, 64, 2]);
    }
}
