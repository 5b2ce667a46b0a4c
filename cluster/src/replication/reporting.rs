//! Building this node's report for its peers.

use super::epochs::LogSummary;
use super::node::Node;
use super::options::Durability;
use super::peers::{Details, Report, is_majority};
use super::trailing::Trailing;
use super::types::{FRAME_BYTES, LogIdExt, LogIndex, MembershipExt, VoteExt};

impl Node {
    pub fn report(&self) -> Report {
        let (is_disk_full, has_room) = (self.is_disk_full(), self.replica.has_space_for(FRAME_BYTES));
        let has_majority_without_leader = self.has_majority_without_leader(is_disk_full);
        let (is_elected, log, state) = (self.is_elected(), self.log.lock(), self.state.lock());
        let (committed, last, membership) = (log.committed_write(), log.last_write(), log.membership());
        let others = Vec::from_iter(membership.voter_ids().filter(|&id| id != self.id));
        let is_voter = membership.voter_ids().any(|id| id == self.id);
        let is_current_voter =
            is_voter && membership.member(&self.id).is_some_and(|member| member.incarnation == log.incarnation());
        let has_quorum = !others.is_empty() && {
            let peers = self.peers.lock();
            peers.has_majority(self.id, &membership, |it| it.summary.epochs.epoch_id() == log.epochs.epoch_id())
        };
        let (required_voter, second_required_voter) = match others[..] {
            _ if self.options.durability == Durability::Disk => (None, None),
            [peer] if is_current_voter => (Some(peer), None),
            [one, other] if !is_voter => (Some(one), Some(other)),
            _ => (None, None),
        };
        let members = log.committed().map(|info| info.membership.clone()).unwrap_or_default();
        let details = Details {
            is_disk_full,
            can_vote: !state.is_vote_unwritten,
            members_index: members.entry_index(),
            members: members.nodes().map(|(&id, member)| (id, member.incarnation)).collect(),
            has_data: state.has_data,
            is_removed: state.is_removed,
            has_majority_without_leader,
            second_required_voter,
            has_discarded_data: log.has_discarded_data(),
            schema_fingerprint: self.options.schema_fingerprint,
            term: log.vote().term(),
        };
        Report {
            incarnation: log.incarnation(),
            summary: LogSummary { epochs: log.epochs.clone(), committed, last, required_voter, has_quorum },
            last_entry: log.last().map(|info| info.id),
            applied_index: log.committed().map_or(LogIndex::ZERO, |info| info.id.index()),
            level: self.replica.engine.durable_level(),
            is_active: self.replica.engine.is_active(),
            // Writing the leader's entries can take longer than a promise lasts.
            has_leader: is_elected || state.has_live_promise() || self.intake.try_lock().is_err(),
            may_campaign: is_current_voter && has_room && state.raft.is_some() && !state.is_stepped_down(),
            load_percent: state.load_percent,
            is_fenced: state.fenced_by().is_some(),
            has_failed: state.failure.is_some(),
            details: Trailing(Some(details)),
        }
    }

    /// Whether the reachable voters that have disk space could commit without the leader.
    fn has_majority_without_leader(&self, is_disk_full: bool) -> bool {
        let (leader, membership) = {
            let log = self.log.lock();
            (log.vote().leader_id.voted_for, log.membership())
        };
        let peers = self.peers.lock();
        let has_room = |id| match id == self.id {
            true => !is_disk_full,
            false => peers.healthy_member(id, &membership).is_some_and(|report| !report.is_disk_full()),
        };
        let sets = membership.voter_sets();
        sets.iter().all(|voters| is_majority(voters, |id| Some(id) != leader && has_room(id)))
    }
}
