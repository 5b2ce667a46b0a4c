//! Keeping room ahead of the log, off the path of requests.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use dialbook_wal::{Folder, Segment, SegmentOrder};

use crate::engine::Common;

/// How often the free space is measured, and a segment that could not be made is tried again.
const TICK: Duration = Duration::from_millis(250);

pub(crate) struct Keeper {
    common: Arc<Common>,
    folder: Arc<dyn Folder>,
    orders: Receiver<SegmentOrder>,
    spares: Sender<Segment>,
    unfulfilled: Option<SegmentOrder>,
}

impl Keeper {
    pub(super) fn new(
        common: Arc<Common>,
        folder: Arc<dyn Folder>,
        orders: Receiver<SegmentOrder>,
        spares: Sender<Segment>,
    ) -> Self {
        let keeper = Self { common, folder, orders, spares, unfulfilled: None };
        keeper.measure();
        keeper
    }

    /// Until the flusher is gone.
    pub fn run(mut self) {
        while self.tend(TICK) {}
    }

    /// Waits a while for an order, and does what there is to do. False if the flusher is gone.
    pub fn tend(&mut self, patience: Duration) -> bool {
        let order = match self.orders.recv_timeout(patience) {
            Ok(order) => Some(order),
            Err(RecvTimeoutError::Timeout) => self.unfulfilled.take(),
            Err(RecvTimeoutError::Disconnected) => return false,
        };
        if let Some(order) = order.filter(|_| !self.common.room.has_failed()) {
            self.fulfil(order);
        }
        self.measure();
        true
    }

    fn fulfil(&mut self, order: SegmentOrder) {
        let room = &self.common.room;
        match order.fulfil(&*self.folder) {
            Ok(spare) => {
                room.spare_bytes.store(spare.size_bytes(), SeqCst);
                _ = self.spares.send(spare);
                if room.is_short.swap(false, SeqCst) {
                    tracing::info!("the disk has room for the log again");
                }
            }
            // The current segment can grow without another descriptor.
            Err(error) if error.is_lack_of_descriptors() => self.unfulfilled = Some(order),
            Err(error) => {
                self.unfulfilled = Some(order.smallest());
                if !room.is_short.swap(true, SeqCst) {
                    tracing::error!("{error}; writes will be refused once the current segment of the log is full");
                }
            }
        }
    }

    /// Only half of what is free is counted on, as others write to the disk too.
    fn measure(&self) {
        let room = &self.common.room;
        room.growth_bytes.store(if room.is_short.load(SeqCst) { 0 } else { self.folder.free_bytes() / 2 }, SeqCst);
    }
}
