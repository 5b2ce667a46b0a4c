//! The threads that write the log.

use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use dialbook_wal::{Error, Folder, Log, Segment, SegmentOrder};

use crate::engine::Common;
use crate::txn::Journal;

const SPARE_RETRY: Duration = Duration::from_secs(5);

/// Flushes whatever is queued when a shard calls for it. The slower the disk, the larger the groups.
pub(crate) struct Flusher {
    pub common: Arc<Common>,
    pub log: Log,
    pub spare_orders: Sender<SegmentOrder>,
    pub spares: Receiver<Segment>,
}

impl Flusher {
    pub fn run(mut self) -> Result<(), Error> {
        let mut batch = Journal::default();
        while let Some(runs) = self.common.commit.take(&mut batch) {
            let disk_bytes = self.log.append(batch.records(), batch.bytes())?;
            self.common.commit.publish(self.log.level(), runs);
            self.common.post.announce_flush();

            self.common.checkpointer.note_flush(batch.bytes().len() as u64, disk_bytes);
            if let Ok(spare) = self.spares.try_recv() {
                self.log.deliver_spare(spare);
            }
            if let Some(order) = self.log.order_spare() {
                self.spare_orders.send(order).expect("the maker of spares outlives the flusher");
            }
        }
        self.log.seal()
    }
}

/// Makes segments until the flusher is gone.
pub(crate) fn make_spares(folder: &dyn Folder, orders: &Receiver<SegmentOrder>, spares: &Sender<Segment>) {
    while let Ok(order) = orders.recv() {
        let spare = loop {
            match order.fulfil(folder) {
                Ok(spare) => break spare,
                Err(error) => tracing::warn!("{error}; the current log segment will grow meanwhile"),
            }
            if matches!(orders.recv_timeout(SPARE_RETRY), Err(RecvTimeoutError::Disconnected)) {
                return;
            }
        };
        _ = spares.send(spare);
    }
}
