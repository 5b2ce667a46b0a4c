//! What the other nodes last said of themselves. It times elections and changes of members, and never commits anything.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::time::Duration;

use dialbook_engine::Level;
use serde::{Deserialize, Serialize};

use super::NodeId;
use super::lineage::History;
use super::runtime::Instant;
use super::types::{Incarnation, LogId, Seating};
use super::wire::Trailing;

/// A node that has said nothing for this long is out of reach.
pub const FRESH: Duration = Duration::from_millis(1500);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Report {
    pub incarnation: Incarnation,
    pub history: History,
    pub last_entry: Option<LogId>,
    pub applied_index: u64,
    /// The one that its clients see.
    pub level: Level,
    pub is_active: bool,
    /// It leads, or has promised not to vote.
    pub has_leader: bool,
    pub may_stand: bool,
    /// Of a checkpoint that it is receiving.
    pub load_percent: Option<u8>,
    pub is_fenced: bool,
    pub has_failed: bool,
    pub details: Trailing<Details>,
}

/// What a node of 0.1.0 does not report.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Details {
    pub is_disk_full: bool,
    /// False while there is no room even for a vote.
    pub can_vote: bool,
    /// The entry that made the members what they are, as far as is committed.
    pub members_index: u64,
    pub members: BTreeMap<NodeId, Incarnation>,
    pub has_data: bool,
    pub is_removed: bool,
    pub has_majority_without_leader: bool,
    /// For a node that follows a pair and does not vote, the voter that its history does not name as the witness.
    pub second_witness: Option<NodeId>,
    /// Its history is blank because it has given one up, so the cluster has data somewhere.
    pub has_yielded: bool,
    pub schema_fingerprint: u64,
}

impl Report {
    pub fn details(&self) -> Option<&Details> {
        self.details.0.as_ref()
    }

    /// Its history, to be compared with that of node `other`.
    pub fn history_for(&self, other: NodeId) -> History {
        let second_witness = self.details().and_then(|details| details.second_witness).filter(|&id| id == other);
        History { witness: second_witness.or(self.history.witness), ..self.history.clone() }
    }

    /// Whether it shows that the cluster has been founded, or that there is data to found it with.
    pub fn knows_of_data(&self) -> bool {
        !self.history.is_blank() || self.details().is_some_and(|details| details.has_yielded)
    }

    pub fn is_disk_full(&self) -> bool {
        self.details().is_some_and(|details| details.is_disk_full)
    }

    pub fn members_index(&self) -> Option<u64> {
        self.details().map(|details| details.members_index)
    }

    pub fn can_vote(&self) -> bool {
        self.details().is_none_or(|details| details.can_vote)
    }
}

#[derive(Default)]
pub struct Peer {
    /// Kept when it is out of reach.
    pub report: Option<Report>,
    heard: Option<Instant>,
    /// Of the last two calls, since one alone may have waited for a disk.
    round_trips: [Duration; 2],
    /// What its address last resolved to.
    pub socket: Option<SocketAddr>,
    /// Why the last call failed.
    pub trouble: Option<String>,
}

impl Peer {
    pub fn fresh(&self) -> Option<&Report> {
        self.report.as_ref().filter(|_| self.heard.is_some_and(|time| time.elapsed() < FRESH))
    }
}

#[derive(Default)]
pub struct Roll(pub BTreeMap<NodeId, Peer>);

impl Roll {
    pub fn hear(&mut self, id: NodeId, report: Report, socket: Option<SocketAddr>, round_trip: Duration) {
        let round_trips = [self.0.get(&id).map_or(Duration::ZERO, |peer| peer.round_trips[1]), round_trip];
        let heard = Some(Instant::now());
        self.0.insert(id, Peer { report: Some(report), heard, round_trips, socket, trouble: None });
    }

    /// To any node in reach.
    pub fn longest_round_trip(&self) -> Duration {
        let in_reach = self.0.values().filter(|peer| peer.fresh().is_some());
        in_reach.map(|peer| peer.round_trips[0].min(peer.round_trips[1])).max().unwrap_or_default()
    }

    /// Whether its last report was made after that time.
    pub fn was_asked_since(&self, id: NodeId, time: Instant) -> bool {
        self.0.get(&id).is_some_and(|peer| peer.heard.is_some_and(|heard| heard - peer.round_trips[1] >= time))
    }

    pub fn miss(&mut self, id: NodeId, trouble: String) {
        let peer = self.0.entry(id).or_default();
        (peer.heard, peer.trouble) = (None, Some(trouble));
    }

    pub fn fresh(&self, id: NodeId) -> Option<&Report> {
        self.0.get(&id)?.fresh()
    }

    pub fn all_fresh(&self) -> impl Iterator<Item = (NodeId, &Report)> {
        self.0.iter().filter_map(|(&id, peer)| Some((id, peer.fresh()?)))
    }

    /// The report of a member that is in reach, is working, and still has the folder that it was seated with.
    pub fn seated(&self, id: NodeId, seating: &Seating) -> Option<&Report> {
        let seat = seating.membership().get_node(&id)?;
        self.fresh(id).filter(|it| it.incarnation == seat.incarnation && !it.is_fenced && !it.has_failed)
    }

    /// Whether this node and the seated ones that `agree` are a majority of the voters.
    pub fn has_majority(&self, own_id: NodeId, seating: &Seating, agree: impl Fn(&Report) -> bool) -> bool {
        let counts = |id| id == own_id || self.seated(id, seating).is_some_and(&agree);
        let sets = seating.membership().get_joint_config();
        !sets.is_empty() && sets.iter().all(|voters| is_majority(voters, counts))
    }
}

pub fn is_majority(voters: &BTreeSet<NodeId>, counts: impl Fn(NodeId) -> bool) -> bool {
    voters.iter().filter(|&&id| counts(id)).count() > voters.len() / 2
}
