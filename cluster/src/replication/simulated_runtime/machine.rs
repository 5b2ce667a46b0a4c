//! A machine's clocks, and the speed of its disk.

use std::time::Duration;

use dialbook_engine::testkit::scheduler::random;

/// The true time since the simulation began.
pub type Time = Duration;

/// The same as the id of the node that runs on it.
pub type MachineId = usize;

/// Where the clients and the operator are. Nothing goes wrong there.
pub const OUTSIDE: MachineId = 0;

/// No timer runs out within a simulation that is longer than this.
const LONGEST_TIMER: Duration = Duration::from_secs(86_400);

pub struct Machine {
    /// What its clock showed at time zero, and the jumps since.
    pub clock_offset: Duration,
    /// How many milliseconds its clock counts in a second.
    pub clock_rate: u32,
    /// In all, with the whole of a suspend that is under way.
    pub suspended_for: Duration,
    /// A deliberate bug, to show that the simulation catches it.
    pub clock_stops_in_suspend: bool,
    /// Nothing runs before then.
    pub frozen_until: Time,
    pub sync_time: Duration,
    /// Extra latency for the next sync.
    pub disk_stall: Duration,
}

impl Machine {
    pub fn new(sync_time: Duration) -> Self {
        Self {
            clock_offset: Duration::from_millis(random().u64(1..100_000)),
            clock_rate: 1000,
            suspended_for: Duration::ZERO,
            clock_stops_in_suspend: false,
            frozen_until: Time::ZERO,
            sync_time,
            disk_stall: Duration::ZERO,
        }
    }

    pub fn time_since_boot(&self, now: Time) -> Duration {
        let counted = match self.clock_stops_in_suspend {
            true => now.max(self.frozen_until) - self.suspended_for,
            false => now,
        };
        self.clock_offset + Duration::from_nanos(counted.as_nanos() as u64 * u64::from(self.clock_rate) / 1000)
    }

    /// How long its clock takes to count `duration`.
    pub fn true_duration(&self, duration: Duration) -> Duration {
        let nanos = duration.min(LONGEST_TIMER).as_nanos() as u64;
        Duration::from_nanos((nanos * 1000).div_ceil(self.clock_rate.into()))
    }

    pub fn next_sync(&mut self) -> Duration {
        nearly(self.sync_time) + std::mem::take(&mut self.disk_stall)
    }
}

/// Up to a tenth less.
pub fn nearly(duration: Duration) -> Duration {
    duration * random().u32(900..=1000) / 1000
}
