//! Raft's log and hard state. Every change here is synced to disk before it returns, except a [deferred
//! entry](LogStore::defer).

use std::collections::VecDeque;
use std::iter::zip;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use dialbook_engine::{Level, LogWriter, Replacement, Replica};
use dialbook_wal::{Error, Folder, Identity, Malformed, NewFrame};
use openraft::EntryPayload;

use super::exclusion::Exclusion;
use super::hard_state::HardState;
use super::recovery::{EntryInfo, RecoveredLog};
use crate::replication::epochs::{EpochHistory, WritePosition};
use crate::replication::metadata::{EntryMetadata, FrameMetadata};
use crate::replication::options::NodeId;
use crate::replication::raft_types::{Entry, batch_of};
use crate::replication::types::{
    Batch, Incarnation, LogId, LogIdExt, LogIndex, Member, Membership, MembershipExt, Term, Vote, VoteExt, log_id,
    random_id, vote_for,
};

/// The latest entries are cached in memory up to this size, for replication and for the state machine.
const RECENT_BYTES: usize = 8 << 20;
/// The estimated memory of a cached entry, besides its records.
const ENTRY_BYTES: usize = 256;

pub struct LogStore {
    folder: Arc<dyn Folder>,
    /// `None` after a failure, or once the log is closed.
    writer: Option<LogWriter>,
    hard_state: HardState,
    /// The hard state on disk does not say that this node was elected, so a restart ends its leadership.
    is_election_unsaved: bool,
    /// The entry after the last, which Raft is sending to the followers and which is not written yet.
    deferred: Option<Entry>,
    /// Mirrors the `excluded` file.
    exclusion: Option<Exclusion>,
    /// The data on disk has been logically discarded. Nothing is written until a snapshot replaces it.
    has_discarded_data: bool,
    pub epochs: EpochHistory,
    /// One for each entry, with consecutive indexes. The first is committed, and Raft treats it as purged. Empty if and
    /// only if `epochs` is.
    infos: VecDeque<EntryInfo>,
    /// The highest index that is known to be committed.
    committed: LogIndex,
    /// The level of the data, if it is a standalone server's and so has no entries.
    standalone_level: Level,
    recent: VecDeque<Entry>,
    recent_bytes: usize,
}

impl LogStore {
    pub fn open(recovered: RecoveredLog, replica: &Replica, writer: LogWriter) -> Result<Self, Error> {
        let RecoveredLog { hard_state, epochs, infos, committed } = recovered;
        debug_assert_eq!(
            infos.is_empty(),
            epochs.current().is_none(),
            "a log has entries if and only if it has an epoch"
        );
        // Write only if it has changed, so that a node can start on a full disk.
        if HardState::read(&*replica.folder)? != Some(hard_state) {
            hard_state.write(&*replica.folder)?;
        }
        Ok(Self {
            folder: replica.folder.clone(),
            writer: Some(writer),
            exclusion: Exclusion::read(&*replica.folder, &hard_state)?,
            hard_state,
            is_election_unsaved: false,
            deferred: None,
            has_discarded_data: false,
            epochs,
            infos,
            committed,
            standalone_level: replica.engine.durable_level(),
            recent: VecDeque::new(),
            recent_bytes: 0,
        })
    }

    pub fn incarnation(&self) -> Incarnation {
        self.hard_state.incarnation
    }

    pub fn vote(&self) -> Vote {
        self.hard_state.vote
    }

    pub fn first(&self) -> Option<&EntryInfo> {
        self.infos.front()
    }

    pub fn last(&self) -> Option<&EntryInfo> {
        self.infos.back()
    }

    /// The last entry that Raft has appended, even if it is deferred.
    pub fn last_appended(&self) -> Option<LogId> {
        self.deferred.as_ref().map(|entry| entry.log_id).or(self.last().map(|info| info.id))
    }

    pub fn info(&self, index: LogIndex) -> Option<&EntryInfo> {
        self.infos.get(index.offset_from(self.first()?.id.index())?)
    }

    pub fn committed(&self) -> Option<&EntryInfo> {
        self.info(self.committed)
    }

    /// The effective membership. As usual in Raft, it takes effect when its entry is appended, not when it is
    /// committed.
    pub fn membership(&self) -> Arc<Membership> {
        self.last().map(|info| info.membership.clone()).unwrap_or_default()
    }

    /// The committed membership if it names this incarnation, or else the effective one if that does.
    pub fn own_membership(&self) -> Option<&Membership> {
        let mut memberships = [self.committed(), self.last()].into_iter().flatten().map(|info| &*info.membership);
        let is_own = |member: &Member| member.incarnation == self.incarnation();
        memberships.find(|membership| membership.member(&self.hard_state.node).is_some_and(is_own))
    }

    /// Whether a membership entry names this incarnation, and every write before that entry is known to be committed.
    pub fn has_joined(&self) -> bool {
        let Some(id) = self.own_membership().and_then(|membership| *membership.log_id()) else { return false };
        self.info(id.index()).is_none_or(|info| info.last_write.level <= self.committed_write().level)
    }

    pub fn exclusion(&self) -> Option<Exclusion> {
        self.exclusion
    }

    pub fn save_exclusion(&mut self, exclusion: Option<Exclusion>) -> Result<(), Error> {
        // Discarded data stays on disk until it is replaced, so it must keep its exclusion.
        if exclusion != self.exclusion && !self.has_discarded_data {
            Exclusion::write(exclusion, &*self.folder, &self.hard_state)?;
            self.exclusion = exclusion;
        }
        Ok(())
    }

    /// The last committed entry that contains or ends at a checkpoint's level.
    pub fn info_at_level(&self, level: Level) -> Option<&EntryInfo> {
        let beyond = self.infos.partition_point(|info| info.last_write.level <= level);
        let ending_there =
            beyond.checked_sub(1).map(|at| &self.infos[at]).filter(|info| info.last_write.level == level);
        self.info(ending_there.or(self.infos.get(beyond))?.id.index().min(self.committed))
    }

    pub fn committed_write(&self) -> WritePosition {
        self.write_as_of(self.committed())
    }

    /// The last write, whether or not it is committed.
    pub fn last_write(&self) -> WritePosition {
        self.write_as_of(self.last())
    }

    fn write_as_of(&self, info: Option<&EntryInfo>) -> WritePosition {
        info.map_or(WritePosition { level: self.standalone_level, term: Term::ZERO }, |info| info.last_write)
    }

    pub fn advance_commit(&mut self, index: LogIndex) {
        self.committed = self.committed.max(index);
    }

    pub fn save_vote(&mut self, vote: Vote) -> Result<(), Error> {
        self.write_deferred()?;
        (self.hard_state.vote, self.is_election_unsaved) = (vote, false);
        // Only a vote for a candidate is revealed to other nodes, so only that has to be durable.
        if self.has_discarded_data || vote.leader_id.voted_for.is_none() {
            Ok(())
        } else {
            self.hard_state.write(&*self.folder)
        }
    }

    /// Writes the entries with at most two syncs.
    pub fn append(&mut self, entries: Vec<Entry>) -> Result<(), Error> {
        self.write_deferred()?;
        self.write(entries)
    }

    /// Takes a leader's own entry without writing it, so that the followers' disks and its own can work at the same
    /// time. The caller must [write it](Self::write_deferred) before Raft learns that any follower has it. False if the
    /// entry has to be appended as usual.
    ///
    /// A leader that crashes now has forgotten an entry that others may have. If it went on in the same term, as
    /// openraft lets it, it would give another entry the same id. So its election is first struck from the hard state.
    /// A pair keeps that right, and does not defer: it has no failover, and relies on the leader's return.
    pub fn defer(&mut self, entry: &Entry) -> bool {
        let vote = self.hard_state.vote;
        let is_own_write = vote.leader_id.voted_for == Some(self.hard_state.node)
            && entry.log_id.term() == vote.term()
            && batch_of(entry).is_some();
        let has_failover = self.membership().voter_sets().iter().all(|voters| voters.len() > 2);
        if !is_own_write || !has_failover || self.deferred.is_some() {
            return false;
        }
        if !self.is_election_unsaved {
            let unelected = HardState { vote: vote_for(vote.term(), self.hard_state.node), ..self.hard_state };
            self.is_election_unsaved = unelected.write(&*self.folder).is_ok();
        }
        self.deferred = self.is_election_unsaved.then(|| entry.clone());
        self.is_election_unsaved
    }

    pub fn has_deferred(&self) -> bool {
        self.deferred.is_some()
    }

    /// After a failure the entry stays deferred, so every later call fails too.
    pub fn write_deferred(&mut self) -> Result<(), Error> {
        if let Some(entry) = self.deferred.clone() {
            self.write(vec![entry])?;
            self.deferred = None;
        }
        Ok(())
    }

    fn write(&mut self, entries: Vec<Entry>) -> Result<(), Error> {
        let mut infos: Vec<EntryInfo> = Vec::with_capacity(entries.len());
        for entry in &entries {
            let info = infos.last().or(self.last()).and_then(|last| last.followed_by(entry));
            infos.push(info.ok_or_else(|| self.inconsistency("an entry does not follow from the last"))?);
        }
        let notes = Vec::from_iter(infos.iter().map(|info| {
            let metadata = self.metadata(info.id, info.last_write, &info.membership);
            LogWriter::encode_note(&FrameMetadata::Entry(metadata).encode())
        }));
        let (no_batch, batches) = (Batch::default(), entries.iter().map(batch_of));
        let batches = batches.map(|batch| batch.unwrap_or(&no_batch));
        let parts = Vec::from_iter(zip(&notes, batches.clone()).map(|(note, batch)| [&note[..], &batch.bytes]));
        let frames =
            Vec::from_iter(zip(batches, &parts).map(|(batch, parts)| NewFrame { records: batch.records, parts }));
        let positions = self.writer()?.append_all(&frames)?;
        self.infos.extend(zip(infos, positions).map(|(info, position)| EntryInfo { position, ..info }));
        self.remember(entries);
        Ok(())
    }

    fn remember(&mut self, entries: Vec<Entry>) {
        self.recent_bytes += entries.iter().map(weight).sum::<usize>();
        self.recent.extend(entries);
        while self.recent_bytes > RECENT_BYTES {
            self.recent_bytes -= self.recent.pop_front().as_ref().map_or(0, weight);
        }
    }

    pub fn metadata(&self, id: LogId, last_write: WritePosition, membership: &Membership) -> EntryMetadata {
        EntryMetadata {
            term: id.term(),
            index: id.index(),
            committed: self.committed.min(id.index()),
            write_term: last_write.term,
            epochs: self.epochs.clone(),
            membership: membership.into(),
        }
    }

    /// Reads the entries in the range that exist, stopping once they reach `max_bytes`.
    pub fn entries(&self, indexes: Range<LogIndex>, max_bytes: usize) -> Result<Vec<Entry>, Error> {
        let (Some(first), Some(last)) = (self.first(), self.last_appended()) else { return Ok(Vec::new()) };
        let (mut entries, mut bytes) = (Vec::new(), 0);
        let (start, end) = (indexes.start.max(first.id.index().next()), indexes.end.min(last.index().next()));
        for index in (start.0..end.0).map(LogIndex) {
            bytes += weight(entries.push_mut(self.entry(index)?));
            if bytes >= max_bytes {
                break;
            }
        }
        Ok(entries)
    }

    fn entry(&self, index: LogIndex) -> Result<Entry, Error> {
        let at = self.recent.front().and_then(|oldest| index.offset_from(oldest.log_id.index()));
        let deferred = self.deferred.as_ref().filter(|entry| entry.log_id.index() == index);
        if let Some(entry) = deferred.or(at.and_then(|at| self.recent.get(at))) {
            return Ok(entry.clone());
        }
        let info = self.info(index).expect("the index is in range");
        let payload = match info.membership.log_id() {
            Some(id) if *id == info.id => EntryPayload::Membership(info.membership.membership().clone()),
            _ => EntryPayload::Normal(self.batch(info)?),
        };
        Ok(Entry { log_id: info.id, payload })
    }

    pub fn batch(&self, info: &EntryInfo) -> Result<Batch, Error> {
        dialbook_wal::read_frame(&*self.folder, info.position, |frame| {
            let (_, bytes) = LogWriter::split_note(frame.payload).ok_or(Malformed("an entry has lost its note"))?;
            Ok(Batch { level: frame.level, records: frame.records, bytes: Bytes::copy_from_slice(bytes) })
        })
    }

    /// Removes the entry at `index` and all after it.
    pub fn truncate(&mut self, index: LogIndex) -> Result<(), Error> {
        self.write_deferred()?;
        let Some(position) = self.info(index).map(|info| info.position) else { return Ok(()) };
        let kept = index.previous().and_then(|previous| self.info(previous)).filter(|_| index > self.committed);
        let level = kept.ok_or_else(|| self.inconsistency("a committed entry was to be removed"))?.last_write.level;
        tracing::warn!("dropping the log after level {level}, which the cluster never committed");
        self.writer()?.truncate_from(position, level)?;
        self.infos.retain(|info| info.id.index() < index);
        self.forget_recent();
        Ok(())
    }

    /// Forgets the entries before this one. Their segments are deleted later.
    pub fn purge(&mut self, id: LogId) {
        if self.info(id.index()).is_some_and(|info| info.id == id) {
            self.infos.drain(..self.infos.partition_point(|info| info.id.index() < id.index()));
        }
    }

    /// Bootstraps an epoch that inherits the whole log. Its first entry counts as committed without a quorum.
    pub fn start_epoch(&mut self, members: openraft::Membership<NodeId, Member>) -> Result<(), Error> {
        self.write_deferred()?;
        let last_write = self.last_write();
        let last = self.last().map(|info| info.id).unwrap_or_default();
        let id = log_id(last.term().max(self.hard_state.vote.term()).next(), last.index().next());
        (self.epochs, self.committed) = (self.epochs.with_new_epoch(random_id(), last_write), id.index());
        let membership = Arc::new(Membership::new(Some(id), members));
        let metadata = FrameMetadata::Entry(self.metadata(id, last_write, &membership)).encode();
        let position = self.writer()?.append_noted(&metadata, 0, &[])?;
        self.infos.push_back(EntryInfo { id, last_write, position, membership });
        self.forget_recent();
        self.hard_state.epoch_id = self.epochs.epoch_id();
        self.save_vote(vote_for(id.term(), self.hard_state.node))
    }

    pub fn has_discarded_data(&self) -> bool {
        self.has_discarded_data
    }

    /// Continues as a new, empty incarnation. This is in memory only: if the server stops before a snapshot is
    /// installed, it restarts as the old incarnation.
    pub fn discard_data(&mut self) {
        (self.hard_state, self.has_discarded_data) = (HardState::new(self.hard_state.node), true);
        self.deferred = None;
        (self.epochs, self.infos, self.committed, self.standalone_level) =
            (EpochHistory::default(), VecDeque::new(), LogIndex::ZERO, 0);
        self.forget_recent();
    }

    /// Installs a snapshot: replaces all the data with another node's store, which is at `level` and as of the given
    /// entry.
    pub fn replace(
        &mut self,
        replacement: Replacement<'_>,
        (identity, level): (Identity, Level),
        metadata: EntryMetadata,
    ) -> Result<(), Error> {
        self.write_deferred()?;
        self.is_election_unsaved = false;
        HardState { is_replacing: true, ..self.hard_state }.write(&*self.folder)?;
        let metadata = EntryMetadata { committed: metadata.index, ..metadata };
        let position =
            replacement.switch(self.writer()?, identity, &FrameMetadata::Entry(metadata.clone()).encode())?;
        self.infos = [EntryInfo::new(&metadata, level, position, None)].into();
        (self.epochs, self.committed, self.has_discarded_data) = (metadata.epochs, metadata.index, false);
        self.forget_recent();
        self.hard_state.epoch_id = self.epochs.epoch_id();
        self.hard_state.write(&*self.folder)
    }

    /// Stops writing, after a failure.
    pub fn stop_writing(&mut self) {
        self.writer.take().iter_mut().for_each(LogWriter::give_up);
    }

    pub fn close(&mut self) -> Result<(), Error> {
        self.write_deferred()?;
        match self.writer.take() {
            Some(mut writer) if self.infos.is_empty() => writer.seal(),
            Some(mut writer) => {
                writer.append_noted(&FrameMetadata::Committed(self.committed).encode(), 0, &[]).map(drop)
            }
            None => Err(Error::Poisoned),
        }
    }

    fn writer(&mut self) -> Result<&mut LogWriter, Error> {
        self.writer.as_mut().ok_or(Error::Poisoned)
    }

    fn forget_recent(&mut self) {
        (self.recent, self.recent_bytes) = (VecDeque::new(), 0);
    }

    fn inconsistency(&self, problem: &str) -> Error {
        Error::Incomplete { path: self.folder.path().to_owned(), problem: problem.into() }
    }
}

fn weight(entry: &Entry) -> usize {
    ENTRY_BYTES + batch_of(entry).map_or(0, |batch| batch.bytes.len())
}
