//! The invariants that replies must satisfy, whatever the faults.

use std::collections::BTreeMap;
use std::time::Duration;

use dialbook_engine::Level;

use crate::replication::NodeId;
use crate::replication::runtime::executor;
use crate::replication::runtime::machine::Time;

/// Longer than any lease that the simulation's settings give.
const LONGEST_LEASE: Duration = Duration::from_secs(2);

/// One state of the store. No two writes give it the same digest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Version {
    pub level: Level,
    pub digest: u64,
}

#[derive(Default)]
pub struct Checker {
    /// The version that each write was executed on, whether or not the write survived.
    parents: BTreeMap<Version, Version>,
    /// The one history that clients have been shown, from level 1 on.
    confirmed: Vec<Version>,
    /// The highest level that each node has shown.
    shown: BTreeMap<NodeId, Level>,
    /// For a node that has started on an empty folder and has not answered since, what the cluster had by then.
    owed: BTreeMap<NodeId, Level>,
    /// When the latest of the acknowledged writes was sent.
    last_acknowledged: Option<Time>,
    leases_hold_from: Time,
}

impl Checker {
    pub fn confirmed_level(&self) -> Level {
        self.confirmed.len() as Level
    }

    pub fn has_shown(&self, node: NodeId, level: Level) -> bool {
        self.shown.get(&node).is_some_and(|&shown| shown >= level)
    }

    pub fn has_acknowledged_since(&self, time: Time) -> bool {
        self.last_acknowledged >= Some(time)
    }

    pub fn note_step(&mut self, before: Version, after: Version) {
        if before != after {
            self.parents.insert(after, before);
        }
    }

    pub fn note_acknowledged(&mut self, sent: Time) {
        self.last_acknowledged = self.last_acknowledged.max(Some(sent));
    }

    pub fn note_empty_folder(&mut self, node: NodeId) {
        self.owed.insert(node, self.confirmed_level());
        self.shown.remove(&node);
    }

    /// A clock that jumps ahead cuts a promise short, so the leases that rest on it prove nothing. Writes stay safe.
    pub fn note_clock_jump(&mut self) {
        self.leases_hold_from = executor::now() + LONGEST_LEASE;
    }

    /// All that any node ever shows is part of one history. So nothing acknowledged is lost, and replicas agree.
    pub fn check_answer(&mut self, node: NodeId, version: Version) {
        let (mut known, mut newer) = (version, Vec::new());
        while known.level > self.confirmed_level() {
            newer.push(known);
            known = *self.parents.get(&known).unwrap_or_else(|| panic!("node {node} shows a write that nobody made"));
        }
        let confirmed = known.level.checked_sub(1).map_or(Version::default(), |index| self.confirmed[index as usize]);
        assert!(known == confirmed, "node {node} lacks the write that was confirmed at level {}", known.level);
        self.confirmed.extend(newer.into_iter().rev());

        let (level, owed) = (version.level, self.owed.remove(&node).unwrap_or(0));
        assert!(level >= owed, "node {node} answers at level {level}, and the cluster had {owed} before it joined");
        let shown = self.shown.entry(node).or_default();
        *shown = level.max(*shown);
    }

    pub fn check_current(&self, node: NodeId, version: Version, sent: Time, confirmed_before: Level) {
        assert!(
            version.level >= confirmed_before || sent < self.leases_hold_from,
            "active node {node} gave a stale read, of level {} after {confirmed_before}",
            version.level
        );
    }

    pub fn check_not_both_active(&self, one: NodeId, other: NodeId) {
        assert!(executor::now() < self.leases_hold_from, "nodes {one} and {other} are both active");
    }
}
