//! Recovering the Raft log from the data directory, before the engine opens it.

use std::collections::VecDeque;
use std::sync::Arc;

use dialbook_engine::{Level, LogWriter};
use dialbook_wal::{Folder, FrameRecords, Malformed, Position};
use openraft::EntryPayload;

use super::hard_state::HardState;
use crate::replication::epochs::{EpochHistory, WritePosition};
use crate::replication::error::Error;
use crate::replication::metadata::{EntryMetadata, FrameMetadata};
use crate::replication::options::NodeId;
use crate::replication::raft_types::{Entry, batch_of};
use crate::replication::types::{LogId, LogIdExt, LogIndex, Membership, vote_for};

/// What is kept in memory of an entry.
#[derive(Clone)]
pub struct EntryInfo {
    pub id: LogId,
    /// The last write, up to and including this entry.
    pub last_write: WritePosition,
    pub position: Position,
    pub membership: Arc<Membership>,
}

impl EntryInfo {
    pub fn new(metadata: &EntryMetadata, level: Level, position: Position, before: Option<&Self>) -> Self {
        let unchanged = before.map(|info| &info.membership).filter(|_| metadata.membership.index < metadata.index);
        let membership = unchanged.cloned().unwrap_or_else(|| Arc::new(metadata.membership.clone().into()));
        Self {
            id: metadata.log_id(),
            last_write: WritePosition { level, term: metadata.write_term },
            position,
            membership,
        }
    }

    /// The info of `entry`, if that can come next. It has this one's position until it is written.
    pub fn followed_by(&self, entry: &Entry) -> Option<Self> {
        let (id, batch) = (entry.log_id, batch_of(entry));
        if id.index() != self.id.index().next() || batch.is_some_and(|batch| batch.level != self.last_write.level) {
            return None;
        }
        let last_write = match batch {
            Some(batch) => WritePosition { level: batch.level + Level::from(batch.records), term: id.term() },
            None => self.last_write,
        };
        let membership = match &entry.payload {
            EntryPayload::Membership(members) => Arc::new(Membership::new(Some(id), members.clone())),
            _ => self.membership.clone(),
        };
        Some(Self { id, last_write, position: self.position, membership })
    }
}

pub struct RecoveredLog {
    pub(super) hard_state: HardState,
    pub(super) epochs: EpochHistory,
    /// The consecutive entries that the log ends with.
    pub(super) infos: VecDeque<EntryInfo>,
    pub(super) committed: LogIndex,
}

impl RecoveredLog {
    pub fn scan(folder: &dyn Folder, node: NodeId) -> Result<Self, Error> {
        let mut hard_state = HardState::read(folder)?.unwrap_or_else(|| HardState::new(node));
        if hard_state.node != node {
            return Err(Error::OtherNode { found: hard_state.node, wanted: node });
        }
        if hard_state.is_replacing {
            tracing::warn!("the last stop came while the data was being replaced; it will be fetched again");
            dialbook_wal::clear(folder)?;
            hard_state = HardState::new(node);
        }
        let mut recovered =
            Self { hard_state, epochs: EpochHistory::default(), infos: VecDeque::new(), committed: LogIndex::ZERO };
        if hard_state.epoch_id != 0 {
            dialbook_wal::visit_frames(folder, |position, frame| recovered.visit(position, frame))?;
            recovered.reconcile_with_hard_state(dialbook_wal::checkpoints(folder)?.last().copied().unwrap_or(0));
        }
        Ok(recovered)
    }

    /// The highest level that the engine may expose: that of the last committed entry.
    pub fn safe_level(&self) -> Level {
        self.infos
            .iter()
            .rfind(|info| info.id.index() <= self.committed)
            .map_or(Level::MAX, |info| info.last_write.level)
    }

    fn visit(&mut self, position: Position, frame: &FrameRecords<'_>) -> Result<(), Malformed> {
        match LogWriter::split_note(frame.payload).map(|(metadata, _)| FrameMetadata::decode(metadata)).transpose()? {
            Some(FrameMetadata::Entry(metadata)) => {
                if self.infos.back().is_some_and(|last| last.id.index().next() != metadata.index) {
                    (self.infos, self.committed) = (VecDeque::new(), LogIndex::ZERO);
                }
                self.infos.push_back(EntryInfo::new(&metadata, frame.up_to, position, self.infos.back()));
                (self.epochs, self.committed) = (metadata.epochs, self.committed.max(metadata.committed));
            }
            Some(FrameMetadata::Committed(index)) => self.committed = self.committed.max(index),
            None if frame.records > 0 => self.infos.clear(),
            None => {}
        }
        Ok(())
    }

    fn reconcile_with_hard_state(&mut self, checkpoint_level: Level) {
        let Some(last) = self.infos.back().filter(|_| self.epochs.has(self.hard_state.epoch_id)) else {
            // The hard state does not belong to this data, which is therefore a standalone server's, or absent.
            (self.hard_state, self.epochs, self.infos) =
                (HardState::new(self.hard_state.node), EpochHistory::default(), [].into());
            return;
        };
        if self.hard_state.epoch_id != self.epochs.epoch_id() {
            // The server stopped after writing a new epoch's first entry, and before updating the hard state.
            self.hard_state.epoch_id = self.epochs.epoch_id();
            self.hard_state.vote = vote_for(last.id.term(), self.hard_state.node);
        }
        // Only what is committed gets into a checkpoint.
        let in_checkpoint = self.infos.iter().find(|info| info.last_write.level >= checkpoint_level).unwrap_or(last);
        self.committed = self.committed.clamp(in_checkpoint.id.index(), last.id.index());
    }
}
