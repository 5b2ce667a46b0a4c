//! The peer table: the latest report from each other node. Reports decide when to campaign or change the membership,
//! but never what is committed.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use dialbook_engine::Level;
use serde::{Deserialize, Serialize};

use super::epochs::LogSummary;
use super::options::NodeId;
use super::runtime::Instant;
use super::timing::Timing;
use super::trailing::Trailing;
use super::types::{Incarnation, LogId, LogIndex, Membership, MembershipExt, Term};

/// A node whose last report is older than this counts as unreachable.
pub const REPORT_TTL: Duration = Duration::from_millis(1500);
const _: () =
    assert!(4 * Timing::DEFAULT.report_period().as_millis() < REPORT_TTL.as_millis(), "a few late polls are tolerated");

/// A node's state, as its peers poll it. The order of the fields is part of the protocol.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    pub incarnation: Incarnation,
    pub summary: LogSummary,
    pub last_entry: Option<LogId>,
    pub applied_index: LogIndex,
    /// The level that its clients see.
    pub level: Level,
    pub is_active: bool,
    /// It leads, or has promised not to vote.
    pub has_leader: bool,
    pub may_campaign: bool,
    /// The progress of a checkpoint that it is receiving.
    pub load_percent: Option<u8>,
    pub is_fenced: bool,
    pub has_failed: bool,
    pub details: Trailing<Details>,
}

/// What a node of 0.1.0 does not report.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Details {
    pub is_disk_full: bool,
    /// False while its disk has no space even for a vote.
    pub can_vote: bool,
    /// The index of its latest committed membership entry.
    pub members_index: LogIndex,
    pub members: BTreeMap<NodeId, Incarnation>,
    pub has_data: bool,
    pub is_removed: bool,
    pub has_majority_without_leader: bool,
    /// A non-voter that follows two voters has two required voters. This is the one that its summary does not name.
    pub second_required_voter: Option<NodeId>,
    /// It is empty because it has discarded its data, so the cluster has data elsewhere.
    pub has_discarded_data: bool,
    pub schema_fingerprint: u64,
    /// The term of its vote.
    pub term: Term,
}

impl Report {
    pub fn details(&self) -> Option<&Details> {
        self.details.0.as_ref()
    }

    /// Its log summary, for comparison with that of node `other`.
    pub fn summary_for(&self, other: NodeId) -> LogSummary {
        let second_required_voter =
            self.details().and_then(|details| details.second_required_voter).filter(|&id| id == other);
        LogSummary { required_voter: second_required_voter.or(self.summary.required_voter), ..self.summary.clone() }
    }

    /// Whether it shows that the cluster has been bootstrapped, or that there is data to bootstrap it with.
    pub fn knows_of_data(&self) -> bool {
        !self.summary.is_blank() || self.details().is_some_and(|details| details.has_discarded_data)
    }

    pub fn is_disk_full(&self) -> bool {
        self.details().is_some_and(|details| details.is_disk_full)
    }

    pub fn members_index(&self) -> Option<LogIndex> {
        self.details().map(|details| details.members_index)
    }

    pub fn can_vote(&self) -> bool {
        self.details().is_none_or(|details| details.can_vote)
    }
}

#[derive(Default)]
pub struct Peer {
    /// The last report, which is kept when the peer becomes unreachable.
    pub report: Option<Report>,
    received_at: Option<Instant>,
    /// The round trips of the last two calls, since one alone may have waited for a disk.
    round_trips: [Duration; 2],
    /// What its address last resolved to.
    pub socket: Option<SocketAddr>,
    /// Why the last call failed.
    pub trouble: Option<String>,
}

impl Peer {
    pub fn fresh(&self) -> Option<&Report> {
        self.report.as_ref().filter(|_| self.received_at.is_some_and(|time| time.elapsed() < REPORT_TTL))
    }
}

#[derive(Default)]
pub struct PeerTable(pub BTreeMap<NodeId, Peer>);

impl PeerTable {
    pub fn record_report(&mut self, id: NodeId, report: Report, socket: Option<SocketAddr>, round_trip: Duration) {
        let round_trips = [self.0.get(&id).map_or(Duration::ZERO, |peer| peer.round_trips[1]), round_trip];
        let received_at = Some(Instant::now());
        self.0.insert(id, Peer { report: Some(report), received_at, round_trips, socket, trouble: None });
    }

    /// The longest round trip to any reachable peer.
    pub fn longest_round_trip(&self) -> Duration {
        let in_reach = self.0.values().filter(|peer| peer.fresh().is_some());
        in_reach.map(|peer| peer.round_trips[0].min(peer.round_trips[1])).max().unwrap_or_default()
    }

    /// Whether its last report was made after that time.
    pub fn was_asked_since(&self, id: NodeId, time: Instant) -> bool {
        self.0
            .get(&id)
            .is_some_and(|peer| peer.received_at.is_some_and(|received_at| received_at - peer.round_trips[1] >= time))
    }

    pub fn record_failure(&mut self, id: NodeId, trouble: String) {
        let peer = self.0.entry(id).or_default();
        (peer.received_at, peer.trouble) = (None, Some(trouble));
    }

    pub fn fresh(&self, id: NodeId) -> Option<&Report> {
        self.0.get(&id)?.fresh()
    }

    pub fn all_fresh(&self) -> impl Iterator<Item = (NodeId, &Report)> {
        self.0.iter().filter_map(|(&id, peer)| Some((id, peer.fresh()?)))
    }

    /// The report of a member that is reachable, is neither fenced nor failed, and has the incarnation that the
    /// membership names.
    pub fn healthy_member(&self, id: NodeId, membership: &Membership) -> Option<&Report> {
        let member = membership.member(&id)?;
        self.fresh(id).filter(|it| it.incarnation == member.incarnation && !it.is_fenced && !it.has_failed)
    }

    /// Whether this node and the healthy members that `agree` are a majority of each voter set.
    pub fn has_majority(&self, own_id: NodeId, membership: &Membership, agree: impl Fn(&Report) -> bool) -> bool {
        let counts = |id| id == own_id || self.healthy_member(id, membership).is_some_and(&agree);
        let sets = membership.voter_sets();
        !sets.is_empty() && sets.iter().all(|voters| is_majority(voters, counts))
    }
}

pub fn is_majority(voters: &BTreeSet<NodeId>, counts: impl Fn(NodeId) -> bool) -> bool {
    voters.iter().filter(|&&id| counts(id)).count() > voters.len() / 2
}
