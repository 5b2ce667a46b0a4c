//! Epochs, and how nodes from different epochs are reconciled.
//!
//! Within an epoch, Raft keeps one history. A forced switchover without a majority bootstraps a new epoch, and from
//! then on two histories may exist. They are never merged: a node discards its data only if the other node has every
//! write in it.

use dialbook_engine::Level;
use serde::{Deserialize, Serialize};

use super::options::NodeId;
use super::types::Term;

/// A node that returns from an older epoch than these is treated as having an unrelated history.
const REMEMBERED_EPOCHS: usize = 16;

/// The position of a write. Within an epoch, a history contains every write whose level and term are both no later than
/// those of its last write.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct WritePosition {
    pub level: Level,
    pub term: Term,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Epoch {
    /// Counts from 1.
    pub number: u64,
    /// Random, because two nodes may each bootstrap an epoch with the same number.
    pub id: u64,
    /// The last write that it inherited from the epoch before.
    start: WritePosition,
}

/// The epochs that a node's data has been through, oldest first. Empty for a node that has never been in a cluster.
/// Stored in the log.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct EpochHistory(Vec<Epoch>);

impl EpochHistory {
    pub fn current(&self) -> Option<Epoch> {
        self.0.last().copied()
    }

    /// The current epoch's id, or zero if there is none.
    pub fn epoch_id(&self) -> u64 {
        self.current().map_or(0, |epoch| epoch.id)
    }

    pub fn has(&self, epoch_id: u64) -> bool {
        self.0.iter().any(|epoch| epoch.id == epoch_id)
    }

    pub fn with_new_epoch(&self, id: u64, start: WritePosition) -> Self {
        let number = self.current().map_or(1, |epoch| epoch.number + 1);
        let kept = &self.0[self.0.len().saturating_sub(REMEMBERED_EPOCHS - 1)..];
        Self([kept, &[Epoch { number, id, start }]].concat())
    }

    /// The last write from the given epoch, in a history that ends at `last`.
    fn last_write_in(&self, epoch_id: u64, last: WritePosition) -> WritePosition {
        let next = self.0.iter().skip_while(|epoch| epoch.id != epoch_id).nth(1);
        next.map(|next| next.start).filter(|start| start.level < last.level).unwrap_or(last)
    }
}

/// What a node reports about its log, so that others can compare histories.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct LogSummary {
    pub epochs: EpochHistory,
    pub committed: WritePosition,
    /// The last write, whether or not it is known to be committed.
    pub last: WritePosition,
    /// A node whose acknowledgement every committed write needs, if there is one. A write that it lacks can't have been
    /// acknowledged to a client.
    pub required_voter: Option<NodeId>,
    /// Whether this node reaches a majority of its epoch's voters, and is not the only voter.
    pub has_quorum: bool,
}

/// What a node must do after comparing its history with a peer's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reconciliation {
    /// Nothing. If anything must change, the peer changes it.
    Keep,
    /// Discard this node's data and fetch the peer's, which contains every write in it.
    Discard,
    /// The histories have diverged, and this node must stop serving.
    FenceSelf,
    /// The histories have diverged, and the peer must stop serving.
    FencePeer,
}

impl LogSummary {
    /// Whether the node has no data and has never been in a cluster.
    pub fn is_blank(&self) -> bool {
        self.epochs.current().is_none() && self.last.level == 0
    }

    /// The last write that may have been acknowledged to a client without `other` having it.
    fn last_acknowledged(&self, other: NodeId) -> WritePosition {
        if self.required_voter == Some(other) { self.committed } else { self.last }
    }

    fn is_within(&self, other: &Self, other_id: NodeId) -> bool {
        let own = self.last_acknowledged(other_id);
        let Some(common) = self.epochs.0.iter().rev().find(|epoch| other.epochs.has(epoch.id)) else {
            return own.level == 0;
        };
        let theirs = other.epochs.last_write_in(common.id, other.last);
        self.epochs.last_write_in(common.id, own) == own && own.level <= theirs.level && own.term <= theirs.term
    }

    /// Decides what node `id`, which has this history, must do about a peer.
    pub fn reconcile(&self, id: NodeId, other: &Self, other_id: NodeId) -> Reconciliation {
        let (Some(own), Some(theirs)) = (self.epochs.current(), other.epochs.current()) else {
            // A standalone server's data can bootstrap a cluster, but never join one.
            return match (self.is_blank() || other.is_blank(), self.epochs.current()) {
                (true, _) => Reconciliation::Keep,
                (false, None) => Reconciliation::FenceSelf,
                (false, Some(_)) => Reconciliation::FencePeer,
            };
        };
        match (self.is_within(other, other_id), other.is_within(self, id)) {
            _ if own.id == theirs.id => Reconciliation::Keep,
            (true, true) if (own.number, own.id) > (theirs.number, theirs.id) => Reconciliation::Keep,
            (true, _) => Reconciliation::Discard,
            (false, true) => Reconciliation::Keep,
            _ if self.has_quorum || !other.has_quorum && self.epochs.has(theirs.id) => Reconciliation::FencePeer,
            _ => Reconciliation::FenceSelf,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Reconciliation::*;
    use super::*;

    fn position((level, term): (Level, u64)) -> WritePosition {
        WritePosition { level, term: Term(term) }
    }

    /// In the first epoch.
    fn at(last: (Level, u64)) -> LogSummary {
        let epochs = EpochHistory::default().with_new_epoch(1, WritePosition::default());
        LogSummary { epochs, committed: position(last), last: position(last), ..LogSummary::default() }
    }

    fn forced(id: u64, from: (Level, u64), last: (Level, u64)) -> LogSummary {
        LogSummary { epochs: at(from).epochs.with_new_epoch(id, position(from)), ..at(last) }
    }

    fn reconcile_both(first: &LogSummary, second: &LogSummary) -> (Reconciliation, Reconciliation) {
        (first.reconcile(1, second, 2), second.reconcile(2, first, 1))
    }

    #[test]
    fn a_peer_without_other_writes_discards_its_data() {
        assert_eq!(reconcile_both(&at((10, 2)), &forced(7, (10, 2), (15, 3))), (Discard, Keep));
        assert_eq!(reconcile_both(&at((8, 2)), &forced(7, (10, 2), (10, 2))), (Discard, Keep));
        assert_eq!(reconcile_both(&at((10, 2)), &forced(7, (10, 2), (10, 2))), (Discard, Keep));
        assert_eq!(reconcile_both(&forced(8, (10, 2), (10, 2)), &forced(7, (10, 2), (15, 3))), (Discard, Keep));
        assert_eq!(reconcile_both(&forced(7, (10, 2), (10, 2)), &forced(8, (10, 2), (10, 2))), (Discard, Keep));
    }

    #[test]
    fn a_peer_with_other_writes_is_fenced() {
        assert_eq!(reconcile_both(&at((11, 2)), &forced(7, (10, 2), (15, 3))), (FenceSelf, FencePeer));
        assert_eq!(reconcile_both(&at((9, 3)), &forced(7, (10, 2), (15, 4))), (FenceSelf, FencePeer));
        assert_eq!(reconcile_both(&forced(8, (10, 2), (15, 3)), &forced(7, (10, 2), (15, 3))), (FenceSelf, FenceSelf));
    }

    #[test]
    fn a_tail_that_was_never_acknowledged_is_no_other_write() {
        let with_tail = LogSummary { last: position((12, 2)), required_voter: Some(2), ..at((10, 2)) };
        assert_eq!(reconcile_both(&with_tail, &forced(7, (10, 2), (15, 3))), (Discard, Keep));
    }

    #[test]
    fn a_mistaken_force_does_not_stop_a_living_majority() {
        let majority = LogSummary { has_quorum: true, ..at((20, 2)) };
        assert_eq!(reconcile_both(&majority, &forced(7, (10, 2), (10, 2))), (Keep, Discard));
        assert_eq!(reconcile_both(&majority, &forced(7, (10, 2), (11, 3))), (FencePeer, FenceSelf));
    }

    #[test]
    fn a_standalone_store_joins_nothing() {
        let standalone = LogSummary { last: position((5, 0)), ..LogSummary::default() };
        assert_eq!(reconcile_both(&standalone, &at((0, 0))), (FenceSelf, FencePeer));
        assert_eq!(reconcile_both(&standalone, &standalone), (FenceSelf, FenceSelf));
        assert_eq!(reconcile_both(&standalone, &LogSummary::default()), (Keep, Keep));
    }
}
