//! The value of the `Date` header, which each thread formats once a second.

use std::cell::RefCell;
use std::time::{Duration, SystemTime};

use jiff::Timestamp;
use jiff::fmt::rfc2822::DateTimePrinter;
use rustix::time::{ClockId, clock_gettime};

#[derive(Default)]
struct Date {
    second: Option<u64>,
    text: String,
}

thread_local! {
    static LATEST: RefCell<Date> = RefCell::default();
}

/// The current second, by the clock that moves once a tick and is far cheaper to read than the exact one.
#[inline]
pub(super) fn now() -> SystemTime {
    let second = clock_gettime(ClockId::RealtimeCoarse).tv_sec;
    SystemTime::UNIX_EPOCH + Duration::from_secs(second.try_into().unwrap_or(0))
}

/// Appends a time in the form of RFC 9110, 5.6.7.
pub(super) fn write(now: SystemTime, out: &mut Vec<u8>) {
    let second = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs();
    LATEST.with_borrow_mut(|date| {
        if date.second.replace(second) != Some(second) {
            let now = Timestamp::try_from(now).unwrap_or_default();
            date.text = DateTimePrinter::new().timestamp_to_rfc9110_string(&now).unwrap_or_default();
        }
        out.extend_from_slice(date.text.as_bytes());
    });
}
