//! When a checkpoint is due.

/// A checkpoint is due when the log since the last is this many times its size. That bounds both the share of
/// writing that goes to checkpoints and the length of a replay.
const LOG_PER_CHECKPOINT: u64 = 4;
/// Padding takes disk space but little time to replay, so only this fraction of it counts toward that.
const PADDING_DIVISOR: u64 = 4;

pub(super) struct CheckpointSchedule {
    least_disk_bytes: u64,
    checkpoint_bytes: u64,
    /// The log since the last checkpoint began: as it is on disk, and with its padding discounted.
    disk_bytes: u64,
    replay_bytes: u64,
    /// One has been called for or is being written.
    is_pending: bool,
}

impl CheckpointSchedule {
    pub fn new(least_disk_bytes: u64, checkpoint_bytes: u64) -> Self {
        Self { least_disk_bytes, checkpoint_bytes, disk_bytes: 0, replay_bytes: 0, is_pending: false }
    }

    /// Returns whether this makes a checkpoint due.
    pub fn note_flush(&mut self, record_bytes: u64, disk_bytes: u64) -> bool {
        self.disk_bytes += disk_bytes;
        self.replay_bytes += record_bytes + (disk_bytes - record_bytes) / PADDING_DIVISOR;
        let has_grown = self.disk_bytes >= self.least_disk_bytes.max(1)
            && self.replay_bytes >= LOG_PER_CHECKPOINT * self.checkpoint_bytes;
        has_grown && !std::mem::replace(&mut self.is_pending, true)
    }

    /// The log that is written from now on counts toward the next one.
    pub fn note_start(&mut self) {
        (self.disk_bytes, self.replay_bytes, self.is_pending) = (0, 0, true);
    }

    /// Takes the checkpoint's size, or `None` if it failed. Returns whether the next is due already.
    pub fn note_end(&mut self, size_bytes: Option<u64>) -> bool {
        (self.checkpoint_bytes, self.is_pending) = (size_bytes.unwrap_or(self.checkpoint_bytes), false);
        self.note_flush(0, 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flushes_until_due(schedule: &mut CheckpointSchedule, record_bytes: u64) -> usize {
        (1..).find(|_| schedule.note_flush(record_bytes, 4096)).unwrap()
    }

    #[test]
    fn the_setting_counts_all_padding_and_the_last_checkpoint_a_quarter_of_it() {
        for (checkpoint_bytes, record_bytes, flushes) in
            [(0, 0, 10), (0, 4096, 10), (40_960, 4096, 40), (40_960, 0, 160)]
        {
            assert_eq!(
                flushes_until_due(&mut CheckpointSchedule::new(40_960, checkpoint_bytes), record_bytes),
                flushes
            );
        }
    }

    #[test]
    fn the_log_during_a_checkpoint_counts_against_the_size_of_that_checkpoint() {
        for (size_bytes, is_due) in [(Some(5120), true), (Some(5121), false), (None, true)] {
            let mut schedule = CheckpointSchedule::new(4096, 0);
            schedule.note_start();
            assert!((0..5).all(|_| !schedule.note_flush(4096, 4096)));
            assert_eq!(schedule.note_end(size_bytes), is_due);
        }
    }
}
