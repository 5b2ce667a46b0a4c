//! Long work on a thread that may share its core with a shard.

use std::thread;
use std::time::{Duration, Instant};

/// Giving up the core and getting it back takes longer than this only if another thread ran meanwhile.
const UNCONTESTED: Duration = Duration::from_micros(5);
/// A longer step was blocked for part of the time, so only this much of it counts as work.
const LONGEST_STEP: Duration = Duration::from_micros(300);

/// The scheduler would share a core evenly and in turns of milliseconds. This takes a small share, in short steps, and
/// all of a core that nobody else wants.
pub struct BackgroundThrottle {
    rest_per_work: u32,
    step_start: Instant,
}

impl BackgroundThrottle {
    /// Takes at most `1 / parts` of a contested core.
    pub fn taking_one_in(parts: u32) -> Self {
        Self { rest_per_work: parts - 1, step_start: Instant::now() }
    }

    /// To be called after each tenth of a millisecond of work, or so.
    pub fn give_way(&mut self) {
        let step_end = Instant::now();
        thread::yield_now();
        let waited = step_end.elapsed();
        if waited > UNCONTESTED {
            thread::sleep((self.rest_per_work * (step_end - self.step_start).min(LONGEST_STEP)).saturating_sub(waited));
        }
        self.step_start = Instant::now();
    }
}
