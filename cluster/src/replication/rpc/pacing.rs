//! When a leader calls one follower, and what it says of the commit index.
//!
//! A call, a sync and a round of applying each cost about the same whatever their size. So the leader saves those that
//! no reply waits for. All of it only delays messages, which Raft allows, and a follower needs no part in it.

use std::time::Duration;

use openraft::raft::AppendEntriesRequest;

use super::appends::last_of;
use crate::replication::node::Node;
use crate::replication::options::Durability;
use crate::replication::raft_types::{TypeConfig, record_bytes};
use crate::replication::runtime::{Instant, sleep};
use crate::replication::timing::Timing;
use crate::replication::types::{LogId, LogIdExt};

/// How long a new commit index waits for an entry to travel with, before it gets a call of its own.
const COMMIT_DELAY: Duration = Duration::from_millis(1);
/// A call with this many bytes of records shows heavy load. It is small in tests, so that the simulation reaches it.
const HEAVY_BYTES: usize = if cfg!(test) { 512 } else { 4 << 10 };
/// Under heavy load, how often a follower learns the commit index, and how often one is called that no commit needs.
const PERIOD: Duration = Duration::from_millis(8);
/// A follower that is more entries behind is catching up, and is called again at once.
const MAX_PACED_LAG: u64 = 4;

const _: () =
    assert!(4 * PERIOD.as_millis() <= Timing::SHORTEST.heartbeat().as_millis(), "openraft's call outlasts it");

/// Lasts for one of openraft's replication streams, and so for one term at most.
pub struct Pacer {
    /// The follower's log matches up to here, if its last response said so.
    matched: Option<LogId>,
    /// The commit index that was last sent, and when it was raised.
    commit: Option<LogId>,
    commit_raised: Instant,
    /// When the last call began, if it showed heavy load.
    heavy_call: Option<Instant>,
}

impl Default for Pacer {
    fn default() -> Self {
        Self { matched: None, commit: None, commit_raised: Instant::now(), heavy_call: None }
    }
}

impl Pacer {
    /// If the request has only a new commit index to tell, waits briefly for an entry. True if one has come: its call
    /// will tell the index, and this one would succeed and can be left out.
    pub async fn is_superseded(&self, node: &Node, request: &AppendEntriesRequest<TypeConfig>) -> bool {
        let is_only_commit = request.entries.is_empty() && request.leader_commit > self.commit;
        is_only_commit
            && self.matched.is_some()
            && self.matched == request.prev_log_id
            && node.within(COMMIT_DELAY, || node.log.lock().last_appended() > self.matched).await
    }

    /// Under heavy load, holds the commit index back, so that the follower applies many entries at once.
    pub fn before_call(&mut self, request: &mut AppendEntriesRequest<TypeConfig>) {
        self.heavy_call = (record_bytes(&request.entries) >= HEAVY_BYTES).then(Instant::now);
        // Raft asks for another call when the request's last entry is committed.
        let is_call_to_follow = last_of(request) > request.leader_commit;
        if self.heavy_call.is_some() && is_call_to_follow && self.commit_raised.elapsed() < PERIOD {
            request.leader_commit = self.commit;
        } else if request.leader_commit > self.commit {
            (self.commit, self.commit_raised) = (request.leader_commit, Instant::now());
        }
    }

    /// Under heavy load, lets entries gather for a follower that has confirmed only what a majority had already. Once
    /// a commit has had to wait for it, it is called without delay again.
    pub async fn after_call(&mut self, node: &Node, matched: Option<LogId>) {
        self.matched = matched;
        let (Some(start), Some(matched)) = (self.heavy_call.take(), matched) else { return };
        let is_spare = {
            let log = node.log.lock();
            node.options.durability == Durability::Majority
                && log.committed().is_some_and(|committed| committed.id >= matched)
                && log.last().is_some_and(|last| matched.index().lag_behind(last.id.index()) <= MAX_PACED_LAG)
        };
        if is_spare && let Some(rest) = PERIOD.checked_sub(start.elapsed()) {
            sleep(rest).await;
        }
    }
}
