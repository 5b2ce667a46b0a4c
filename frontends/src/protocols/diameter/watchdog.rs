//! When a silent peer is probed, and when it is given up (RFC 3539, 3.4.1). It reads no clock.

use std::time::{Duration, Instant};

#[derive(Debug, PartialEq, Eq)]
pub enum Verdict {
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
    /// A new connection owes its capabilities, as a probed one does an answer.
    is_owed: bool,
}

impl Watchdog {
    pub fn new(interval: Duration, idle_timeout: Option<Duration>, now: Instant) -> Self {
        Self { interval, idle_timeout, quiet_since: now, last_request: now, is_owed: true }
    }

    #[inline]
    pub fn note_message(&mut self, is_request: bool, now: Instant) {
        (self.quiet_since, self.is_owed) = (now, false);
        if is_request {
            self.last_request = now;
        }
    }

    /// Messages only put this off, so a timer that is set for it need not be touched until it rings.
    pub fn next_look(&self) -> Instant {
        let probe = self.quiet_since + self.interval;
        self.idle_timeout.map_or(probe, |timeout| probe.min(self.last_request + timeout))
    }

    pub fn look(&mut self, now: Instant) -> Verdict {
        if now < self.next_look() {
            Verdict::Wait
        } else if self.is_owed || self.idle_timeout.is_some_and(|timeout| self.last_request + timeout <= now) {
            Verdict::GiveUp
        } else {
            (self.quiet_since, self.is_owed) = (now, true);
            Verdict::Probe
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
        assert_eq!(new(None).look(at(30)), Verdict::GiveUp);

        let mut watchdog = new(None);
        watchdog.note_message(true, at(10));
        assert_eq!([30, 40, 69].map(|time| watchdog.look(at(time))), [Verdict::Wait, Verdict::Probe, Verdict::Wait]);
        watchdog.note_message(false, at(69));
        assert_eq!([99, 129].map(|time| watchdog.look(at(time))), [Verdict::Probe, Verdict::GiveUp]);

        let mut watchdog = new(Some(45));
        watchdog.note_message(false, at(40));
        assert_eq!(watchdog.look(at(45)), Verdict::GiveUp);
    }
}
