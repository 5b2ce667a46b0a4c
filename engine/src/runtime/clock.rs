//! The clock that leases are timed by.

use std::ops::{Add, AddAssign, Sub, SubAssign};
use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

/// A moment on `CLOCK_BOOTTIME`.
///
/// The standard library's `Instant` stops while the machine is suspended. A lease timed by it would seem to hold on
/// waking, long after another server has taken over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BootInstant {
    /// Signed, since a moment before the boot can be worked out from one soon after it.
    nanos: i64,
}

impl BootInstant {
    pub const LONG_AGO: Self = Self { nanos: i64::MIN };

    /// As cheap as `Instant::now`: neither enters the kernel.
    #[inline]
    pub fn now() -> Self {
        #[cfg(any(test, feature = "testkit"))]
        if let Some(host) = crate::testkit::host::Host::installed() {
            return Self { nanos: nanos_of((host.time_since_boot)()) };
        }
        let time = clock_gettime(ClockId::Boottime);
        Self { nanos: time.tv_sec * 1_000_000_000 + time.tv_nsec }
    }

    #[inline]
    pub fn elapsed(&self) -> Duration {
        Self::now() - *self
    }

    #[inline]
    pub fn saturating_duration_since(&self, earlier: Self) -> Duration {
        Duration::from_nanos(self.nanos.saturating_sub(earlier.nanos).max(0).unsigned_abs())
    }
}

fn nanos_of(duration: Duration) -> i64 {
    i64::try_from(duration.as_nanos()).unwrap_or(i64::MAX)
}

impl Add<Duration> for BootInstant {
    type Output = Self;

    fn add(self, duration: Duration) -> Self {
        Self { nanos: self.nanos.saturating_add(nanos_of(duration)) }
    }
}

impl Sub<Duration> for BootInstant {
    type Output = Self;

    fn sub(self, duration: Duration) -> Self {
        Self { nanos: self.nanos.saturating_sub(nanos_of(duration)) }
    }
}

/// Zero if the other is later.
impl Sub for BootInstant {
    type Output = Duration;

    #[inline]
    fn sub(self, earlier: Self) -> Duration {
        self.saturating_duration_since(earlier)
    }
}

impl AddAssign<Duration> for BootInstant {
    fn add_assign(&mut self, duration: Duration) {
        *self = *self + duration;
    }
}

impl SubAssign<Duration> for BootInstant {
    fn sub_assign(&mut self, duration: Duration) {
        *self = *self - duration;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn arithmetic_saturates() {
        let (now, second) = (BootInstant::now(), Duration::from_secs(1));
        assert_eq!([(now + second) - now, now - (now + second)], [second, Duration::ZERO]);
        assert!(now - Duration::MAX < now && now < now + Duration::MAX);
    }
}
