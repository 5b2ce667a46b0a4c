//! Whether a shard with nothing to do keeps looking for work, or sleeps.
//!
//! Waking a sleeping core takes tens of microseconds, more in a virtual machine, and a lone durable write pays that
//! several times: for the request, for the disk's answers, and for the news that they came. So while work comes in
//! quick succession a shard stays awake between. When it comes seldom, that would only burn the core, and it sleeps.

use std::time::{Duration, Instant};

/// The newest pause has this share, one in so many, of the typical one.
const SMOOTHING: u32 = 8;
/// The server's own threads hand a core back sooner than this. Anything else keeps it for the scheduler's whole slice,
/// where a shard that slept would have been woken at once.
const CROWDED: Duration = Duration::from_millis(1);
/// After that, a shard keeps its core for as long as it lost. If it then loses it again at once, which a pause of the
/// whole machine seldom does, the time doubles, up to this.
const MAX_CAUTION: Duration = Duration::from_millis(200);

pub(super) struct Vigil {
    longest: Duration,
    typical_pause: Duration,
    idle_since: Option<Instant>,
    caution: Duration,
    cautious_until: Option<Instant>,
}

impl Vigil {
    /// Never stays awake for more than `longest` without work.
    pub fn new(longest: Duration) -> Self {
        Self { longest, typical_pause: 2 * longest, idle_since: None, caution: Duration::ZERO, cautious_until: None }
    }

    pub fn note_work(&mut self, now: impl FnOnce() -> Instant) {
        let pause = self.idle_since.take().map_or(Duration::ZERO, |since| now() - since);
        self.typical_pause = (self.typical_pause * (SMOOTHING - 1) + pause.min(4 * self.longest)) / SMOOTHING;
    }

    pub fn stays_awake(&mut self, now: Instant) -> bool {
        let idle = now - *self.idle_since.get_or_insert(now);
        idle < self.longest && self.typical_pause < self.longest && self.may_yield(now)
    }

    /// Lets any thread run that is waiting for this core, such as the log's.
    pub fn give_way(&mut self) {
        let start = Instant::now();
        if self.may_yield(start) {
            std::thread::yield_now();
            self.note_yield(start, Instant::now());
        }
    }

    fn may_yield(&self, now: Instant) -> bool {
        self.cautious_until.is_none_or(|end| end <= now)
    }

    fn note_yield(&mut self, start: Instant, end: Instant) {
        let loss = end - start;
        if loss > CROWDED {
            let is_again = self.cautious_until.is_some_and(|last| start - last < 2 * loss);
            self.caution = if is_again { 2 * self.caution } else { loss }.min(MAX_CAUTION);
            self.cautious_until = Some(end + self.caution);
        }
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

    #[test]
    fn a_shard_that_keeps_losing_its_core_sleeps_for_ever_longer() {
        let (mut vigil, mut now, loss) = (Vigil::new(LONGEST), Instant::now(), 2 * CROWDED);
        let mut caution_after = |pause: Duration| {
            vigil.note_yield(now + pause, now + pause + loss);
            now += pause + loss;
            let cautious_from = now;
            while !after_pauses(&mut vigil, &mut now, Duration::ZERO) {
                now += CROWDED;
            }
            now - cautious_from
        };
        assert_eq!([0, 0, 0, 9].map(|pauses| caution_after(pauses * loss)), [1, 2, 4, 1].map(|times| times * loss));
    }
}
