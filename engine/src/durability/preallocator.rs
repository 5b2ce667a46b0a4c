//! Preallocates log segments and measures free space, off the request path.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use dialbook_wal::{Folder, Segment, SegmentOrder};

use crate::common::Common;

/// How often the free space is measured, and a segment that could not be made is tried again.
const TICK: Duration = Duration::from_millis(250);

pub(crate) struct SegmentPreallocator {
    common: Arc<Common>,
    folder: Arc<dyn Folder>,
    orders: Receiver<SegmentOrder>,
    spares: Sender<Segment>,
    unfulfilled: Option<SegmentOrder>,
}

impl SegmentPreallocator {
    pub(super) fn new(
        common: Arc<Common>,
        folder: Arc<dyn Folder>,
        orders: Receiver<SegmentOrder>,
        spares: Sender<Segment>,
    ) -> Self {
        let preallocator = Self { common, folder, orders, spares, unfulfilled: None };
        preallocator.measure();
        preallocator
    }

    /// Runs until the log writer is dropped.
    pub fn run(mut self) {
        while self.step(TICK) {}
    }

    /// Waits up to `timeout` for an order, makes the segment, and measures the free space. False if the log writer is
    /// gone.
    pub fn step(&mut self, timeout: Duration) -> bool {
        let order = match self.orders.recv_timeout(timeout) {
            Ok(order) => Some(order),
            Err(RecvTimeoutError::Timeout) => self.unfulfilled.take(),
            Err(RecvTimeoutError::Disconnected) => return false,
        };
        if let Some(order) = order.filter(|_| !self.common.log_space.has_failed()) {
            self.fulfil(order);
        }
        self.measure();
        true
    }

    fn fulfil(&mut self, order: SegmentOrder) {
        let log_space = &self.common.log_space;
        match order.fulfil(&*self.folder) {
            Ok(spare) => {
                log_space.spare_bytes.store(spare.size_bytes(), SeqCst);
                _ = self.spares.send(spare);
                if log_space.is_short.swap(false, SeqCst) {
                    tracing::info!("the disk has room for the log again");
                }
            }
            // The current segment can grow without another descriptor.
            Err(error) if error.is_lack_of_descriptors() => self.unfulfilled = Some(order),
            Err(error) => {
                self.unfulfilled = Some(order.smallest());
                if !log_space.is_short.swap(true, SeqCst) {
                    tracing::error!("{error}; writes will be refused once the current segment of the log is full");
                }
            }
        }
    }

    /// Only half of what is free is counted on, as others write to the disk too.
    fn measure(&self) {
        let log_space = &self.common.log_space;
        log_space
            .growth_bytes
            .store(if log_space.is_short.load(SeqCst) { 0 } else { self.folder.free_bytes() / 2 }, SeqCst);
    }
}
