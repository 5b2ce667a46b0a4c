//! Adaptive busy polling: whether an idle shard keeps polling or sleeps.
//!
//! Waking a sleeping core takes tens of microseconds, more in a virtual machine, and a single durable write pays that
//! several times: for the request, for the disk's completions, and for the notification of them. So a shard polls while
//! work arrives at short intervals. When work is rare, polling would only waste the core, and it sleeps.

use std::time::{Duration, Instant};

/// The latest idle period has a weight of `1 / SMOOTHING` in the moving average.
const SMOOTHING: u32 = 8;
/// A yield that takes longer than this went to another program, as the server's own threads return the core sooner.
/// Such a program keeps it for a whole time slice, whereas a sleeping shard would have been woken at once.
const CONTENDED_YIELD: Duration = Duration::from_millis(1);
/// After a contended yield, a shard neither polls nor yields for as long as it lost. If the next yield is contended
/// too, which a pause of the whole machine seldom causes, the back-off doubles, up to this.
const MAX_BACKOFF: Duration = Duration::from_millis(200);

pub(super) struct BusyPoll {
    longest: Duration,
    typical_pause: Duration,
    idle_since: Option<Instant>,
    backoff: Duration,
    backoff_until: Option<Instant>,
}

impl BusyPoll {
    /// Never polls for more than `longest` without work.
    pub fn new(longest: Duration) -> Self {
        Self { longest, typical_pause: 2 * longest, idle_since: None, backoff: Duration::ZERO, backoff_until: None }
    }

    pub fn note_work(&mut self, now: impl FnOnce() -> Instant) {
        let pause = self.idle_since.take().map_or(Duration::ZERO, |since| now() - since);
        self.typical_pause = (self.typical_pause * (SMOOTHING - 1) + pause.min(4 * self.longest)) / SMOOTHING;
    }

    pub fn keeps_polling(&mut self, now: Instant) -> bool {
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
        self.backoff_until.is_none_or(|end| end <= now)
    }

    fn note_yield(&mut self, start: Instant, end: Instant) {
        let loss = end - start;
        if loss > CONTENDED_YIELD {
            let is_again = self.backoff_until.is_some_and(|last| start - last < 2 * loss);
            self.backoff = if is_again { 2 * self.backoff } else { loss }.min(MAX_BACKOFF);
            self.backoff_until = Some(end + self.backoff);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const LONGEST: Duration = Duration::from_micros(300);

    /// Lets work come after each pause, and tells whether the shard then stays awake.
    fn after_pauses(poller: &mut BusyPoll, now: &mut Instant, pause: Duration) -> bool {
        for _ in 0..20 {
            poller.keeps_polling(*now);
            *now += pause;
            poller.note_work(|| *now);
        }
        poller.keeps_polling(*now)
    }

    #[test]
    fn a_shard_stays_awake_only_while_work_comes_in_quick_succession() {
        let (mut poller, mut now) = (BusyPoll::new(LONGEST), Instant::now());
        assert!(!poller.keeps_polling(now));
        assert!(after_pauses(&mut poller, &mut now, LONGEST / 2));
        assert!(!poller.keeps_polling(now + LONGEST));
        assert!(!after_pauses(&mut poller, &mut now, 2 * LONGEST));
        assert!(!after_pauses(&mut BusyPoll::new(Duration::ZERO), &mut now, Duration::ZERO));
    }

    #[test]
    fn a_shard_that_keeps_losing_its_core_sleeps_for_ever_longer() {
        let (mut poller, mut now, loss) = (BusyPoll::new(LONGEST), Instant::now(), 2 * CONTENDED_YIELD);
        let mut caution_after = |pause: Duration| {
            poller.note_yield(now + pause, now + pause + loss);
            now += pause + loss;
            let cautious_from = now;
            while !after_pauses(&mut poller, &mut now, Duration::ZERO) {
                now += CONTENDED_YIELD;
            }
            now - cautious_from
        };
        assert_eq!([0, 0, 0, 9].map(|pauses| caution_after(pauses * loss)), [1, 2, 4, 1].map(|times| times * loss));
    }
}
