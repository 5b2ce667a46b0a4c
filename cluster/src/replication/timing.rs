//! The timing of elections and leases, all derived from `cluster.failover_ms`.
//!
//! Nodes may have different settings. So the leader asks for a promise of some length in each call, the follower
//! responds with the length that it has promised, and the lease rests on that response alone.

use std::ops::RangeInclusive;
use std::time::Duration;

/// How soon another node takes over from an active one that is lost, given quick disks and links.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    failover_ms: u64,
}

impl Default for Timing {
    fn default() -> Self {
        Self::DEFAULT
    }
}

impl Timing {
    pub const RANGE_MS: RangeInclusive<u64> = 400..=10_000;
    /// Also the fixed timing of 0.1.0, whose nodes don't send theirs.
    pub const DEFAULT: Self = Self { failover_ms: 2000 };

    pub(super) const SHORTEST: Self = Self { failover_ms: *Self::RANGE_MS.start() };

    pub fn from_millis(failover_ms: u64) -> Option<Self> {
        Self::RANGE_MS.contains(&failover_ms).then_some(Self { failover_ms })
    }

    /// For this long after it has heard from the leader, a node neither campaigns nor votes. The rest of the failover
    /// time is for the election.
    pub(super) const fn promise(self) -> Duration {
        Duration::from_millis(self.failover_ms * 85 / 100)
    }

    /// The longest promise that this node makes. After a start, it assumes that it has just made one of this length.
    pub(super) fn longest_promise(self) -> Duration {
        self.promise().max(Self::DEFAULT.promise())
    }

    pub(super) const fn lease(self) -> Duration {
        lease_on(self.promise())
    }

    /// openraft sends an idle follower a heartbeat at 1.5 times this interval.
    pub(super) const fn heartbeat(self) -> Duration {
        Duration::from_millis(self.shortened_ms() / 10)
    }

    /// How often a node asks each other one for its report.
    pub(super) const fn report_period(self) -> Duration {
        Duration::from_millis(self.shortened_ms() / 20)
    }

    /// The election timeout, before the measured disk and link latencies are added.
    pub(super) const fn election(self) -> Duration {
        Duration::from_millis(self.shortened_ms() / 2)
    }

    /// The setting, capped at the default. A longer one must not slow heartbeats down, as other nodes may promise no
    /// more than the default.
    const fn shortened_ms(self) -> u64 {
        if self.failover_ms < Self::DEFAULT.failover_ms { self.failover_ms } else { Self::DEFAULT.failover_ms }
    }

    const fn assert_relations(self) {
        let (promise, lease) = (self.promise().as_micros(), self.lease().as_micros());
        assert!(lease * 11 / 10 < promise, "a lease ends before its promise, though its clock is a tenth slower");
        assert!(self.heartbeat().as_micros() * 3 / 2 * 4 < lease, "a lease outlasts three lost heartbeats");
        let noticed = promise + 2 * self.report_period().as_micros();
        assert!(noticed < self.failover_ms as u128 * 1000, "the nodes agree in time that the leader is gone");
        assert!(self.election().as_micros() > 4 * self.report_period().as_micros(), "the winner is heard of in time");
    }
}

/// How long after sending a call the leader may rely on the promise in the response. The margin allows for clock drift.
pub const fn lease_on(promise: Duration) -> Duration {
    Duration::from_millis(promise.as_millis() as u64 * 15 / 17)
}

const _: () = {
    let mut failover_ms = *Timing::RANGE_MS.start();
    while failover_ms <= *Timing::RANGE_MS.end() {
        Timing { failover_ms }.assert_relations();
        failover_ms += 1;
    }
    let (promise, lease) = (Timing::DEFAULT.promise(), Timing::DEFAULT.lease());
    assert!(promise.as_millis() == 1700 && lease.as_millis() == 1500, "a node of 0.1.0 counts on these");
};
