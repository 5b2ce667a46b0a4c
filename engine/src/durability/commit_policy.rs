//! The group-commit policy: when a shard requests a flush.
//!
//! A flush costs as much processor time as a dozen single requests, or hundreds of pipelined ones. Flushing at the
//! first chance splits steady writers into groups that alternate, each paying for its own flush. So the writers that
//! the last flush acknowledged are given a moment to send their next write. A single writer never waits.

use std::time::{Duration, Instant};

use super::commit::QueueState;
use crate::Level;

/// After this long with no new write, the shard stops waiting for the expected ones.
const IDLE_GAP: Duration = Duration::from_micros(40);
/// No write waits for others longer than this, and the end of its shard's turn.
const LONGEST_WAIT: Duration = Duration::from_millis(2);
const _: () = assert!(IDLE_GAP.as_nanos() < LONGEST_WAIT.as_nanos());

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FlushDecision {
    Nothing,
    Flush,
    /// Decide again after the next poll of the sockets.
    Soon,
    /// Decide when the flush that is under way ends.
    AfterFlush,
}

pub(crate) struct GroupCommitPolicy {
    /// The delay is spent polling, so a shard that may not busy-poll flushes at once.
    may_delay: bool,
    clock: fn() -> Instant,
    /// The highest level that this shard has queued.
    queued: Level,
    wait: Option<Wait>,
}

struct Wait {
    start: Instant,
    batches: u32,
    last_arrival: Instant,
}

impl GroupCommitPolicy {
    pub fn new(may_delay: bool, clock: fn() -> Instant) -> Self {
        Self { may_delay, clock, queued: 0, wait: None }
    }

    pub fn note_queued(&mut self, level: Level) {
        self.queued = level;
    }

    /// Called at the end of each turn.
    pub fn decide(&mut self, queue_state: QueueState) -> FlushDecision {
        self.decide_at(queue_state, self.clock)
    }

    fn decide_at(&mut self, queue_state: QueueState, now: impl FnOnce() -> Instant) -> FlushDecision {
        let decision = match queue_state {
            _ if self.queued <= queue_state.requested || queue_state.batches == 0 => FlushDecision::Nothing,
            _ if !self.may_delay => FlushDecision::Flush,
            QueueState { is_flushing: true, .. } => FlushDecision::AfterFlush,
            QueueState { batches, expected_batches, .. }
                if batches < expected_batches && self.keeps_waiting(batches, now()) =>
            {
                FlushDecision::Soon
            }
            _ => FlushDecision::Flush,
        };
        self.wait.take_if(|_| decision != FlushDecision::Soon);
        decision
    }

    fn keeps_waiting(&mut self, batches: u32, now: Instant) -> bool {
        let wait = self.wait.get_or_insert(Wait { start: now, batches, last_arrival: now });
        if std::mem::replace(&mut wait.batches, batches) != batches {
            wait.last_arrival = now;
        }
        now - wait.last_arrival < IDLE_GAP && now - wait.start < LONGEST_WAIT
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn commit_policy(may_delay: bool) -> GroupCommitPolicy {
        GroupCommitPolicy { queued: 1, ..GroupCommitPolicy::new(may_delay, Instant::now) }
    }

    fn queue_state(batches: u32, expected_batches: u32) -> QueueState {
        QueueState { requested: 0, is_flushing: false, batches, expected_batches }
    }

    #[test]
    fn a_flush_is_called_once_the_expected_writers_have_come() {
        let (mut commit_policy, now) = (commit_policy(true), Instant::now());
        assert_eq!(
            commit_policy.decide_at(QueueState { is_flushing: true, ..queue_state(1, 1) }, || now),
            FlushDecision::AfterFlush
        );
        assert_eq!(commit_policy.decide_at(queue_state(1, 2), || now), FlushDecision::Soon);
        assert_eq!(commit_policy.decide_at(queue_state(2, 2), || now), FlushDecision::Flush);
        assert_eq!(
            commit_policy.decide_at(QueueState { requested: 1, ..queue_state(1, 2) }, || now),
            FlushDecision::Nothing
        );
    }

    #[test]
    fn the_wait_ends_at_a_lull_or_at_its_limit() {
        let start = Instant::now();
        let waited = |batches_at: fn(u32) -> u32| {
            let (mut commit_policy, step) = (commit_policy(true), IDLE_GAP / 2);
            step * (0..)
                .find(|&n| {
                    commit_policy.decide_at(queue_state(batches_at(n), u32::MAX), || start + step * n)
                        == FlushDecision::Flush
                })
                .unwrap()
        };
        assert_eq!(waited(|_| 1), IDLE_GAP);
        assert_eq!(waited(|n| n + 1), LONGEST_WAIT);
        assert_eq!(
            commit_policy(false).decide_at(QueueState { is_flushing: true, ..queue_state(1, 2) }, || start),
            FlushDecision::Flush
        );
    }
}
