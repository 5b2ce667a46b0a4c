//! Appends to the log, supplies it with preallocated segments, and reports its free space and growth.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver, Sender};

use dialbook_wal::{Error, Folder, Log, NewFrame, Position, Segment, SegmentOrder};

use super::SegmentPreallocator;
use crate::Level;
use crate::common::Common;
use crate::txn::journal;

/// Every call blocks on the disk. Dropping it stops the preallocator.
pub struct LogWriter {
    pub(super) common: Arc<Common>,
    pub(super) folder: Arc<dyn Folder>,
    pub(super) log: Log,
    spare_orders: Sender<SegmentOrder>,
    spares: Receiver<Segment>,
}

impl LogWriter {
    pub(crate) fn new(common: Arc<Common>, folder: Arc<dyn Folder>, log: Log) -> (Self, SegmentPreallocator) {
        let ((spare_orders, orders), (made, spares)) = (mpsc::channel(), mpsc::channel());
        common.log_space.prepared_bytes.store(log.prepared_bytes(), SeqCst);
        let preallocator = SegmentPreallocator::new(common.clone(), folder.clone(), orders, made);
        (Self { common, folder, log, spare_orders, spares }, preallocator)
    }

    /// Writes one frame. Its `note` is cluster metadata, which replay skips and [`Self::split_note`] extracts.
    pub fn append_noted(&mut self, note: &[u8], records: u32, bytes: &[u8]) -> Result<Position, Error> {
        Ok(self.append_all(&[NewFrame { records, parts: &[&Self::encode_note(note), bytes] }])?[0])
    }

    /// What a frame's payload starts with, if it has this note.
    pub fn encode_note(note: &[u8]) -> Vec<u8> {
        let mut encoded = journal::note_prefix(note);
        encoded.extend_from_slice(note);
        encoded
    }

    /// Writes the frames with at most two syncs.
    pub fn append_all(&mut self, frames: &[NewFrame<'_>]) -> Result<Vec<Position>, Error> {
        self.take_spares();
        let positions = self.log.append_frames(frames)?;
        frames.iter().for_each(|frame| self.report_written(frame));
        self.order_next_segment();
        Ok(positions)
    }

    /// A frame's note and its records, if it has a note.
    pub fn split_note(payload: &[u8]) -> Option<(&[u8], &[u8])> {
        journal::split_note(payload)
    }

    /// Removes the frame at `position`, which starts at `level`, and all after it.
    pub fn truncate_from(&mut self, position: Position, level: Level) -> Result<(), Error> {
        self.log.truncate_from(&*self.folder, position, level)?;
        self.report_space();
        Ok(())
    }

    pub fn seal(&mut self) -> Result<(), Error> {
        self.log.seal()
    }

    pub(super) fn append(&mut self, frame: NewFrame<'_>) -> Result<(), Error> {
        self.take_spares();
        self.log.append_frame(frame)?;
        self.report_written(&frame);
        Ok(())
    }

    fn take_spares(&mut self) {
        for spare in self.spares.try_iter() {
            self.log.deliver_spare(spare);
            self.report_space();
        }
    }

    fn report_written(&self, frame: &NewFrame<'_>) {
        self.common.log_space.prepared_bytes.store(self.log.prepared_bytes(), SeqCst);
        self.common.checkpointer.note_flush(frame.payload_bytes() as u64, frame.disk_bytes());
    }

    /// Asks the preallocator for the next segment, if it is time to.
    pub(super) fn order_next_segment(&mut self) {
        if let Some(order) = self.log.order_spare() {
            self.spare_orders.send(order).expect("the preallocator outlives the writer");
        }
    }

    pub(super) fn report_space(&self) {
        self.common.log_space.prepared_bytes.store(self.log.prepared_bytes(), SeqCst);
        self.common.log_space.spare_bytes.store(0, SeqCst);
    }

    /// After a failed write: refuses all further ones, and tries to remove the failed frame.
    pub fn give_up(&mut self) {
        self.common.log_space.has_failed.store(true, SeqCst);
        if let Err(error) = self.log.withdraw_failed_frame() {
            tracing::warn!("{error}; the writes that failed may yet be found at the next start");
        }
    }
}
