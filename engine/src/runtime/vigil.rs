//! Whether a shard with nothing to do keeps looking for work, or sleeps.
//!
//! Waking a sleeping core takes tens of microseconds, more in a virtual machine, and a lone durable write pays that
//! several times: for the request, for the disk's answers, and for the news that they came. So while work comes in
//! quick succession a shard stays awake between. When it comes seldom, that would only burn the core, and it sleeps.

use std::time::{Duration, Instant};

/// The newest pause has this share, one in so many, of the typical one.
const SMOOTHING: u32 = 8;

pub(super) struct Vigil {
    longest: Duration,
    typical_pause: Duration,
    idle_since: Option<Instant>,
}

impl Vigil {
    /// Never stays awake for more than `longest` without work.
    pub fn new(longest: Duration) -> Self {
        Self { longest, typical_pause: 2 * longest, idle_since: None }
    }

    pub fn note_work(&mut self, now: impl FnOnce() -> Instant) {
        let pause = self.idle_since.take().map_or(Duration::ZERO, |since| now() - since);
        self.typical_pause = (self.typical_pause * (SMOOTHING - 1) + pause.min(4 * self.longest)) / SMOOTHING;
    }

    pub fn stays_awake(&mut self, now: Instant) -> bool {
        let idle = now - *self.idle_since.get_or_insert(now);
        idle < self.longest && self.typical_pause < self.longest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONGEST: Duration = Duration::from_micros(300);

    /// Lets work come after each pause, and tells whether the shard then stays awake.
    fn after_pauses(vigil: &mut Vigil, now: &mut Instant, pause: Duration) -> bool {
        for _ in 0..20 {
            vigil.stays_awake(*now);
            *now += pause;
            vigil.note_work(|| *now);
        }
        vigil.stays_awake(*now)
    }

    #[test]
    fn a_shard_stays_awake_only_while_work_comes_in_quick_succession() {
        let (mut vigil, mut now) = (Vigil::new(LONGEST), Instant::now());
        assert!(!vigil.stays_awake(now));
        assert!(after_pauses(&mut vigil, &mut now, LONGEST / 2));
        assert!(!vigil.stays_awake(now + LONGEST));
        assert!(!after_pauses(&mut vigil, &mut now, 2 * LONGEST));
        assert!(!after_pauses(&mut Vigil::new(Duration::ZERO), &mut now, Duration::ZERO));
    }
}
