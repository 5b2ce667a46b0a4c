//! What one shard has counted for one listener.

use std::ops::Index;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// The upper bound of each bucket of latency but the last, which has none.
pub const LATENCY_BOUNDS_US: [u64; 18] = [
    25, 50, 100, 250, 500, 1000, 2500, 5000, 10_000, 25_000, 50_000, 100_000, 250_000, 500_000, 1_000_000, 2_500_000,
    5_000_000, 10_000_000,
];
const BUCKETS: usize = LATENCY_BOUNDS_US.len() + 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Count {
    // Requests, as they are answered.
    Succeeded,
    Failed,
    // Transactions. A write that commits by itself is one.
    Committed,
    Aborted,
    TransactionFailed,
    LockTimeout,
    // Replies that never left, or left as errors because their level did not become durable.
    Discarded,
    Withdrawn,
    /// Commits whose replies no longer wait.
    Settled,
    // Connections.
    Accepted,
    Denied,
    HandshakeFailed,
    IdleTimeout,
}

impl Count {
    const KINDS: usize = Self::IdleTimeout as usize + 1;
    /// Those that a tally keeps. They come first.
    pub(super) const OF_REQUESTS: [Self; 6] =
        [Self::Succeeded, Self::Failed, Self::Committed, Self::Aborted, Self::TransactionFailed, Self::LockTimeout];
}

/// Aligned so that two shards never share a cache line.
#[derive(Default)]
#[repr(align(128))]
pub struct Counters {
    counts: [AtomicU64; Count::KINDS],
    latency_sum_us: AtomicU64,
    latencies: [AtomicU64; BUCKETS],
}

impl Counters {
    #[inline]
    pub fn add(&self, count: Count, amount: u64) {
        if amount > 0 {
            self.counts[count as usize].fetch_add(amount, Relaxed);
        }
    }

    /// For requests that are answered without a connection, and took this long each.
    pub fn record(&self, succeeded: u64, failed: u64, latency: Duration) {
        self.add(Count::Succeeded, succeeded);
        self.add(Count::Failed, failed);
        self.time(succeeded + failed, latency);
    }

    #[inline]
    pub fn time(&self, replies: u64, latency: Duration) {
        let latency_us = latency.as_micros() as u64;
        let bucket = LATENCY_BOUNDS_US.iter().take_while(|&&bound| bound < latency_us).count();
        self.latencies[bucket].fetch_add(replies, Relaxed);
        self.latency_sum_us.fetch_add(replies * latency_us, Relaxed);
    }

    pub(super) fn add_to(&self, sum: &mut Reading) {
        let totals = sum.counts.iter_mut().chain(&mut sum.latencies).chain([&mut sum.latency_sum_us]);
        let own = self.counts.iter().chain(&self.latencies).chain([&self.latency_sum_us]);
        totals.zip(own).for_each(|(total, own)| *total = total.wrapping_add(own.load(Relaxed)));
    }
}

/// A listener's counts since the start.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    counts: [u64; Count::KINDS],
    /// The replies sent in each bucket.
    pub latencies: [u64; BUCKETS],
    pub latency_sum_us: u64,
}

impl Reading {
    pub fn replies_sent(&self) -> u64 {
        self.latencies.iter().sum()
    }

    /// Commits whose replies wait for them to be durable.
    pub fn unsettled(&self) -> u64 {
        self[Count::Committed].saturating_sub(self[Count::Settled])
    }
}

impl Index<Count> for Reading {
    type Output = u64;

    fn index(&self, count: Count) -> &u64 {
        &self.counts[count as usize]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::telemetry::meter::Meter;

    #[test]
    fn shards_add_up_and_a_bound_belongs_to_its_bucket() {
        let meter = Meter::default();
        meter.counters(0).record(2, 1, Duration::from_micros(25));
        meter.counters(3).record(1, 0, Duration::from_micros(26));
        meter.counters(3).record(0, 1, Duration::from_secs(11));
        let reading = meter.read();
        assert_eq!((reading[Count::Succeeded], reading[Count::Failed], reading.replies_sent()), (3, 2, 5));
        assert_eq!([0, 1, BUCKETS - 1].map(|bucket| reading.latencies[bucket]), [3, 1, 1]);
        assert_eq!(reading.latency_sum_us, 11_000_101);
    }
}
