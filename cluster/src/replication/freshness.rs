//! Tracking how stale a standby's data may be.

use std::collections::VecDeque;
use std::time::Duration;

use dialbook_engine::Unready;

use super::runtime::Instant;
use super::types::LogIndex;

/// The most samples that are kept for one period of `max_staleness`.
const MAX_SAMPLES: u32 = 64;

/// This has its own lock because a second thread evaluates it too, in case a hung disk blocks the replication thread.
#[derive(Default)]
pub struct Readiness {
    /// Why the node is not ready, apart from staleness.
    pub cause: Option<Unready>,
    pub freshness: Freshness,
}

/// How old this node's data may be.
#[derive(Default)]
pub struct Freshness {
    /// This node has everything that an active node had at this time. `None` after a start, until that is first known.
    pub current_at: Option<Instant>,
    /// The samples that this node has not yet caught up with, oldest first.
    samples: VecDeque<Sample>,
}

/// At this time, an active node had applied no entry beyond this index.
#[derive(Clone, Copy)]
pub struct Sample {
    pub time: Instant,
    pub index: LogIndex,
}

impl Freshness {
    pub fn record_active(&mut self, sample: Sample, max_staleness: Duration) {
        self.samples.retain(|old| sample.time - old.time < max_staleness);
        if self.samples.back().is_none_or(|last| sample.time - last.time >= max_staleness / MAX_SAMPLES) {
            self.samples.push_back(sample);
        }
    }

    pub fn record_applied(&mut self, index: LogIndex) {
        while let Some(reached) = self.samples.pop_front_if(|sample| sample.index <= index) {
            self.current_at = self.current_at.max(Some(reached.time));
        }
    }

    pub fn is_stale(&self, now: Instant, max_staleness: Duration) -> bool {
        self.current_at.is_none_or(|time| now - time > max_staleness)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAX: Duration = Duration::from_secs(10);

    /// After a minute in which the active node applies an entry every tenth of a second.
    fn is_stale_when_behind_by(entries: u64) -> bool {
        let (mut freshness, start) = (Freshness::default(), Instant::now());
        let time = |index| start + Duration::from_millis(100 * index);
        for index in 1..=600 {
            freshness.record_active(Sample { time: time(index), index: LogIndex(index) }, MAX);
            freshness.record_applied(LogIndex(index.saturating_sub(entries)));
            assert!(freshness.samples.len() <= MAX_SAMPLES as usize + 1);
        }
        freshness.is_stale(time(600), MAX)
    }

    #[test]
    fn a_node_in_touch_is_stale_if_what_it_has_applied_is_too_old() {
        assert_eq!([0, 90, 110, 600].map(is_stale_when_behind_by), [false, false, true, true]);
    }
}
