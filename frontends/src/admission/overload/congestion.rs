//! From queueing delay to a congestion level.
//!
//! As in CoDel, only a standing queue counts: a level is raised once *every* sample of a whole period has reached
//! its delay. So neither a burst nor one long pause of the machine sheds anything, and a busy core never does.

use std::time::{Duration, Instant};

use super::{Settings, Severity};

/// A level clears after this share, one in so many, of the period. Shedding empties the queue at once, and going on
/// with it for long would waste the server.
const CLEARING_DIVISOR: u32 = 3;

pub(super) struct Congestion {
    levels: [Level; 3],
    period: Duration,
}

struct Level {
    delay: Duration,
    is_raised: bool,
    /// Since when every sample has been on the other side of the delay.
    crossed_since: Option<Instant>,
}

impl Congestion {
    pub fn new(settings: &Settings) -> Self {
        let level = |ms: u32| Level { delay: Duration::from_millis(ms.into()), is_raised: false, crossed_since: None };
        let period = Duration::from_millis(settings.congestion_period_ms.into());
        Self { levels: settings.congestion_delays_ms.map(level), period }
    }

    /// Takes a wait that has just ended.
    pub fn observe(&mut self, delay: Duration, now: Instant) -> Severity {
        for level in &mut self.levels {
            let period = if level.is_raised { self.period / CLEARING_DIVISOR } else { self.period };
            if (delay >= level.delay) == level.is_raised {
                level.crossed_since = None;
            } else if now - *level.crossed_since.get_or_insert(now) >= period {
                (level.is_raised, level.crossed_since) = (!level.is_raised, None);
            }
        }
        Severity::ALL[self.levels.iter().rposition(|level| level.is_raised).map_or(0, |at| at + 1)]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The level after each delay, at the default settings, with 100 ms between samples.
    fn levels(delays_ms: impl IntoIterator<Item = u64>) -> Vec<u8> {
        let (mut congestion, mut now) = (Congestion::new(&Settings::default()), Instant::now());
        let observe = |ms| {
            now += Duration::from_millis(100 + ms);
            congestion.observe(Duration::from_millis(ms), now) as u8
        };
        delays_ms.into_iter().map(observe).collect()
    }

    #[test]
    fn a_saturated_core_with_pauses_and_bursts_is_no_congestion() {
        let noisy = [5, 40, 900, 60_000, 8, 1500, 1500, 999, 5000, 3];
        assert_eq!(levels(noisy.repeat(100)), [0; 1000]);
    }

    #[test]
    fn a_standing_queue_raises_each_level_in_turn() {
        assert_eq!(levels([1000, 1000, 1000, 1000, 2000, 2000, 2000, 4000, 4000]), [0, 0, 0, 1, 1, 1, 2, 2, 3]);
    }

    #[test]
    fn a_level_clears_after_a_second_without_its_delay() {
        let found = levels([[5000; 2].as_slice(), &[1500; 2], &[0; 11]].concat());
        assert_eq!(found, [[0, 3, 3, 1].as_slice(), &[1; 10], &[0]].concat());
    }
}
