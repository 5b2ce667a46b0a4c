//! Raft's log and vote. Every change here waits for the disk.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use dialbook_engine::{Level, LogWriter, Replacement, Replica};
use dialbook_wal::{Error, Folder, Identity, Malformed};
use openraft::{EntryPayload, Membership};

use super::ballot::Ballot;
use super::exclusion::Exclusion;
use super::note::{EntryNote, Note};
use super::survey::{Slot, Survey};
use crate::replication::NodeId;
use crate::replication::lineage::{Lineage, Mark};
use crate::replication::types::{Batch, Entry, Incarnation, LogId, Seat, Seating, Vote, batch_of, log_id, random_id};

/// The latest entries are kept in memory up to this size, for the followers and the state machine.
const RECENT_BYTES: usize = 8 << 20;
/// What one of those is taken to weigh besides its records.
const ENTRY_BYTES: usize = 256;

pub struct Ledger {
    folder: Arc<dyn Folder>,
    /// `None` after a failure, or the stop.
    writer: Option<LogWriter>,
    ballot: Ballot,
    /// As the folder has it.
    exclusion: Option<Exclusion>,
    /// The folder has a history that this node has given up. Nothing is written until another replaces it.
    has_yielded: bool,
    pub lineage: Lineage,
    /// The first is committed, and counts as purged. Empty if and only if the lineage is.
    slots: VecDeque<Slot>,
    /// As far as is known.
    committed: u64,
    /// The level of a lone server's data.
    lone_level: Level,
    recent: VecDeque<Entry>,
    recent_bytes: usize,
}

impl Ledger {
    pub fn open(survey: Survey, replica: &Replica, writer: LogWriter) -> Result<Self, Error> {
        let Survey { ballot, lineage, slots, committed } = survey;
        // So that a node can start on a full disk.
        if Ballot::read(&*replica.folder)? != Some(ballot) {
            ballot.write(&*replica.folder)?;
        }
        Ok(Self {
            folder: replica.folder.clone(),
            writer: Some(writer),
            exclusion: Exclusion::read(&*replica.folder, &ballot)?,
            ballot,
            has_yielded: false,
            lineage,
            slots,
            committed,
            lone_level: replica.engine.durable_level(),
            recent: VecDeque::new(),
            recent_bytes: 0,
        })
    }

    pub fn incarnation(&self) -> Incarnation {
        self.ballot.incarnation
    }

    pub fn vote(&self) -> Vote {
        self.ballot.vote
    }

    pub fn first(&self) -> Option<&Slot> {
        self.slots.front()
    }

    pub fn last(&self) -> Option<&Slot> {
        self.slots.back()
    }

    pub fn slot(&self, index: u64) -> Option<&Slot> {
        self.slots.get(usize::try_from(index.checked_sub(self.first()?.id.index)?).ok()?)
    }

    pub fn committed(&self) -> Option<&Slot> {
        self.slot(self.committed)
    }

    /// The members that are in force, which they are from the moment that their entry is in the log.
    pub fn seating(&self) -> Arc<Seating> {
        self.last().map(|slot| slot.seating.clone()).unwrap_or_default()
    }

    /// The older of the committed members and those in force that names this very folder.
    pub fn own_seating(&self) -> Option<&Seating> {
        let mut seatings = [self.committed(), self.last()].into_iter().flatten().map(|slot| &*slot.seating);
        let is_own = |seat: &Seat| seat.incarnation == self.incarnation();
        seatings.find(|seating| seating.membership().get_node(&self.ballot.node).is_some_and(is_own))
    }

    /// Whether an entry names this very folder, and every write before that is known to be committed.
    pub fn has_joined(&self) -> bool {
        let Some(id) = self.own_seating().and_then(|seating| *seating.log_id()) else { return false };
        self.slot(id.index).is_none_or(|slot| slot.mark.level <= self.marks()[0].level)
    }

    pub fn exclusion(&self) -> Option<Exclusion> {
        self.exclusion
    }

    pub fn save_exclusion(&mut self, exclusion: Option<Exclusion>) -> Result<(), Error> {
        // Until it is replaced, the data that this node has given up stays as excluded as it was.
        if exclusion != self.exclusion && !self.has_yielded {
            Exclusion::write(exclusion, &*self.folder, &self.ballot)?;
            self.exclusion = exclusion;
        }
        Ok(())
    }

    /// The last write that is committed, and the last of all.
    pub fn marks(&self) -> [Mark; 2] {
        let lone = Mark { level: self.lone_level, term: 0 };
        [self.committed(), self.last()].map(|slot| slot.map_or(lone, |slot| slot.mark))
    }

    /// The last committed entry that a checkpoint's level falls in, or at the end of.
    pub fn slot_at(&self, level: Level) -> Option<&Slot> {
        let beyond = self.slots.partition_point(|slot| slot.mark.level <= level);
        let ending_there = beyond.checked_sub(1).map(|at| &self.slots[at]).filter(|slot| slot.mark.level == level);
        self.slot(ending_there.or(self.slots.get(beyond))?.id.index.min(self.committed))
    }

    pub fn note_committed(&mut self, index: u64) {
        self.committed = self.committed.max(index);
    }

    pub fn save_vote(&mut self, vote: Vote) -> Result<(), Error> {
        self.ballot.vote = vote;
        // Only a vote for somebody is told to others, and so must never be forgotten.
        if self.has_yielded || vote.leader_id.voted_for.is_none() { Ok(()) } else { self.ballot.write(&*self.folder) }
    }

    pub fn append(&mut self, entry: Entry) -> Result<(), Error> {
        let batch = batch_of(&entry);
        let is_next = |last: &&Slot| {
            last.id.index + 1 == entry.log_id.index && batch.is_none_or(|batch| batch.level == last.mark.level)
        };
        let last = self.last().filter(is_next).ok_or_else(|| self.fault("an entry does not follow from the last"))?;
        let mark = match batch {
            Some(batch) => Mark { level: batch.level + Level::from(batch.records), term: entry.log_id.leader_id.term },
            None => last.mark,
        };
        let seating = match &entry.payload {
            EntryPayload::Membership(members) => Arc::new(Seating::new(Some(entry.log_id), members.clone())),
            _ => last.seating.clone(),
        };
        self.write_entry(entry.log_id, mark, seating, batch)?;
        self.recent_bytes += weight(&entry);
        self.recent.push_back(entry);
        while self.recent_bytes > RECENT_BYTES {
            self.recent_bytes -= self.recent.pop_front().as_ref().map_or(0, weight);
        }
        Ok(())
    }

    fn write_entry(
        &mut self,
        id: LogId,
        mark: Mark,
        seating: Arc<Seating>,
        batch: Option<&Batch>,
    ) -> Result<(), Error> {
        let note = Note::Entry(self.note(id, mark, &seating)).encode();
        let (records, bytes) = batch.map_or((0, &[][..]), |batch| (batch.records, &batch.bytes));
        let position = self.writer()?.append_noted(&note, records, bytes)?;
        self.slots.push_back(Slot { id, mark, position, seating });
        Ok(())
    }

    pub fn note(&self, id: LogId, mark: Mark, seating: &Seating) -> EntryNote {
        EntryNote {
            term: id.leader_id.term,
            index: id.index,
            committed: self.committed.min(id.index),
            write_term: mark.term,
            lineage: self.lineage.clone(),
            seating: seating.into(),
        }
    }

    /// Those that there are, until they weigh `max_bytes`.
    pub fn entries(&self, indexes: Range<u64>, max_bytes: usize) -> Result<Vec<Entry>, Error> {
        let (Some(first), Some(last)) = (self.first(), self.last()) else { return Ok(Vec::new()) };
        let (mut entries, mut bytes) = (Vec::new(), 0);
        for index in indexes.start.max(first.id.index + 1)..indexes.end.min(last.id.index + 1) {
            bytes += weight(entries.push_mut(self.entry(index)?));
            if bytes >= max_bytes {
                break;
            }
        }
        Ok(entries)
    }

    fn entry(&self, index: u64) -> Result<Entry, Error> {
        let at = self.recent.front().and_then(|oldest| index.checked_sub(oldest.log_id.index));
        if let Some(entry) = at.and_then(|at| self.recent.get(at as usize)) {
            return Ok(entry.clone());
        }
        let slot = self.slot(index).expect("the index is in range");
        let payload = match slot.seating.log_id() {
            Some(id) if *id == slot.id => EntryPayload::Membership(slot.seating.membership().clone()),
            _ => EntryPayload::Normal(self.batch(slot)?),
        };
        Ok(Entry { log_id: slot.id, payload })
    }

    pub fn batch(&self, slot: &Slot) -> Result<Batch, Error> {
        dialbook_wal::read_frame(&*self.folder, slot.position, |frame| {
            let (_, bytes) = LogWriter::split_note(frame.payload).ok_or(Malformed("an entry has lost its note"))?;
            Ok(Batch { level: frame.level, records: frame.records, bytes: Bytes::copy_from_slice(bytes) })
        })
    }

    /// Removes the entry at `index` and all after it.
    pub fn truncate(&mut self, index: u64) -> Result<(), Error> {
        let Some(position) = self.slot(index).map(|slot| slot.position) else { return Ok(()) };
        let kept = self.slot(index - 1).filter(|_| index > self.committed);
        let level = kept.ok_or_else(|| self.fault("a committed entry was to be removed"))?.mark.level;
        tracing::warn!("dropping the log after level {level}, which the cluster never committed");
        self.writer()?.cut_back(position, level)?;
        self.slots.retain(|slot| slot.id.index < index);
        self.forget_recent();
        Ok(())
    }

    /// Forgets the entries before this one. The files go later.
    pub fn purge(&mut self, id: LogId) {
        if self.slot(id.index).is_some_and(|slot| slot.id == id) {
            self.slots.drain(..self.slots.partition_point(|slot| slot.id.index < id.index));
        }
    }

    /// Starts an epoch that has all of the log, with an entry that is committed by decree.
    pub fn found(&mut self, members: Membership<NodeId, Seat>) -> Result<(), Error> {
        let [_, mark] = self.marks();
        let last = self.last().map(|slot| slot.id).unwrap_or_default();
        let id = log_id(last.leader_id.term.max(self.ballot.vote.leader_id.term) + 1, last.index + 1);
        (self.lineage, self.committed) = (self.lineage.with_new_epoch(random_id(), mark), id.index);
        self.write_entry(id, mark, Arc::new(Seating::new(Some(id), members)), None)?;
        self.forget_recent();
        self.ballot.epoch_id = self.lineage.epoch_id();
        self.save_vote(Vote::new(id.leader_id.term, self.ballot.node))
    }

    pub fn has_yielded(&self) -> bool {
        self.has_yielded
    }

    /// Goes on as a new and blank incarnation. If the server stops before it has other data, it is the old one again.
    pub fn give_up_history(&mut self) {
        (self.ballot, self.has_yielded) = (Ballot::new(self.ballot.node), true);
        (self.lineage, self.slots, self.committed, self.lone_level) = (Lineage::default(), VecDeque::new(), 0, 0);
        self.forget_recent();
    }

    /// Makes another node's store, at `level` and as of the noted entry, all that the folder has.
    pub fn replace(
        &mut self,
        replacement: Replacement<'_>,
        (identity, level): (Identity, Level),
        note: EntryNote,
    ) -> Result<(), Error> {
        Ballot { is_replacing: true, ..self.ballot }.write(&*self.folder)?;
        let note = EntryNote { committed: note.index, ..note };
        let position = replacement.switch(self.writer()?, identity, &Note::Entry(note.clone()).encode())?;
        self.slots = [Slot::new(&note, level, position, None)].into();
        (self.lineage, self.committed, self.has_yielded) = (note.lineage, note.index, false);
        self.forget_recent();
        self.ballot.epoch_id = self.lineage.epoch_id();
        self.ballot.write(&*self.folder)
    }

    /// After a failure.
    pub fn give_up(&mut self) {
        self.writer.take().iter_mut().for_each(LogWriter::give_up);
    }

    pub fn close(&mut self) -> Result<(), Error> {
        match self.writer.take() {
            Some(mut writer) if self.slots.is_empty() => writer.seal(),
            Some(mut writer) => writer.append_noted(&Note::Committed(self.committed).encode(), 0, &[]).map(drop),
            None => Err(Error::Poisoned),
        }
    }

    fn writer(&mut self) -> Result<&mut LogWriter, Error> {
        self.writer.as_mut().ok_or(Error::Poisoned)
    }

    fn forget_recent(&mut self) {
        (self.recent, self.recent_bytes) = (VecDeque::new(), 0);
    }

    fn fault(&self, problem: &str) -> Error {
        Error::Incomplete { path: self.folder.path().to_owned(), problem: problem.into() }
    }
}

fn weight(entry: &Entry) -> usize {
    ENTRY_BYTES + batch_of(entry).map_or(0, |batch| batch.bytes.len())
}
