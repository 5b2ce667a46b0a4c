//! When a silent peer is probed, and when it is given up (RFC 3539, 3.4.1). It reads no clock.

use std::time::{Duration, Instant};

#[derive(Debug, PartialEq, Eq)]
pub enum WatchdogAction {
    Wait,
    Probe,
    GiveUp,
}

pub struct Watchdog {
    interval: Duration,
    idle_timeout: Option<Duration>,
    /// The last message, or the probe after it.
    quiet_since: Instant,
    last_request: Instant,
    /// A new connection has yet to send its capabilities, and a probed one its answer.
    awaits_message: bool,
}

impl Watchdog {
    pub fn new(interval: Duration, idle_timeout: Option<Duration>, now: Instant) -> Self {
        Self { interval, idle_timeout, quiet_since: now, last_request: now, awaits_message: true }
    }

    #[inline]
    pub fn note_message(&mut self, is_request: bool, now: Instant) {
        (self.quiet_since, self.awaits_message) = (now, false);
        if is_request {
            self.last_request = now;
        }
    }

    /// Messages only make this later, so a timer that is set for it need not be reset before it fires.
    pub fn deadline(&self) -> Instant {
        let probe = self.quiet_since + self.interval;
        self.idle_timeout.map_or(probe, |timeout| probe.min(self.last_request + timeout))
    }

    pub fn check(&mut self, now: Instant) -> WatchdogAction {
        if now < self.deadline() {
            WatchdogAction::Wait
        } else if self.awaits_message || self.idle_timeout.is_some_and(|timeout| self.last_request + timeout <= now) {
            WatchdogAction::GiveUp
        } else {
            (self.quiet_since, self.awaits_message) = (now, true);
            WatchdogAction::Probe
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn silence_brings_a_probe_and_more_silence_the_end() {
        let start = Instant::now();
        let at = |seconds| start + Duration::from_secs(seconds);
        let new = |idle_s: Option<u64>| Watchdog::new(Duration::from_secs(30), idle_s.map(Duration::from_secs), start);
        assert_eq!(new(None).check(at(30)), WatchdogAction::GiveUp);

        let mut watchdog = new(None);
        watchdog.note_message(true, at(10));
        assert_eq!(
            [30, 40, 69].map(|time| watchdog.check(at(time))),
            [WatchdogAction::Wait, WatchdogAction::Probe, WatchdogAction::Wait]
        );
        watchdog.note_message(false, at(69));
        assert_eq!([99, 129].map(|time| watchdog.check(at(time))), [WatchdogAction::Probe, WatchdogAction::GiveUp]);

        let mut watchdog = new(Some(45));
        watchdog.note_message(false, at(40));
        assert_eq!(watchdog.check(at(45)), WatchdogAction::GiveUp);
    }
}
