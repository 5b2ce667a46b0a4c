//! Deadlines, and a moment as operators are shown it.

use std::time::{Duration, Instant, SystemTime};

use serde::{Serialize, Serializer};

/// A timeout of zero is for ever, as in the settings.
#[inline]
pub fn deadline(now: Instant, timeout: Duration) -> Option<Instant> {
    (!timeout.is_zero()).then(|| now + timeout)
}

/// In JSON it is RFC 3339, in UTC and to the millisecond.
#[derive(Clone, Copy, Debug)]
pub struct Time(pub SystemTime);

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(&format_args!("{:.3}", jiff::Timestamp::try_from(self.0).unwrap_or_default()))
    }
}
