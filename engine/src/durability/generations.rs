//! Who may write, and what became of the levels that were handed out before that changed.
//!
//! Memory runs ahead of the disk. When it is put back, the levels that were lost are given out again for other writes,
//! so a level alone does not name a write. A level and a [`Generation`] do.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicU64};

use parking_lot::Mutex;

use crate::runtime::BootInstant;
use crate::{Level, Unready, Unwritable};

/// A reply that has waited through more reigns than this is given up.
const REMEMBERED_ENDINGS: usize = 1024;
const ENDLESS: u64 = u64::MAX;
/// Indexed by `Generations::bar`.
const BARS: [Option<Unwritable>; 3] = [None, Some(Unwritable::Standby), Some(Unwritable::Degraded)];

/// A stretch of time in which no level is lost and the server does not change sides. A lone server has only one, unless
/// its disk fails.
///
/// It also records whether the server was ready when it was read. So a request that ran on an empty store is refused
/// even if the data has arrived by the time that its reply could leave.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Generation(u64);

impl Generation {
    /// The bits from here on hold one more than the index in [`Unready::ALL`], or zero.
    const UNREADY_SHIFT: u32 = 56;

    #[inline]
    fn number(self) -> u64 {
        self.0 & ((1 << Self::UNREADY_SHIFT) - 1)
    }

    /// Why nothing may be shown of what has been read since this was.
    #[inline]
    pub fn unready(self) -> Option<Unready> {
        (self.0 >> Self::UNREADY_SHIFT).checked_sub(1).map(|index| Unready::ALL[index as usize])
    }

    #[inline]
    pub(crate) fn with_unready(self, why: Option<Unready>) -> Self {
        Self(self.number() | why.map_or(0, |why| why as u64 + 1) << Self::UNREADY_SHIFT)
    }

    /// Whether they differ at most in readiness.
    #[inline]
    pub(crate) fn is_same(self, other: Self) -> bool {
        self.number() == other.number()
    }
}

#[derive(Clone, Copy)]
struct Ending {
    /// The highest level that outlived the reign.
    level: Level,
    /// Otherwise even what it showed of those levels may have been out of date.
    had_lease: bool,
    cause: Unwritable,
}

pub(crate) struct Generations {
    current: AtomicU64,
    /// The last belongs to the reign before the current one.
    endings: Mutex<VecDeque<Ending>>,
    bar: AtomicU8,
    /// Until when no other server can be the active one, in nanoseconds from `origin`.
    lease_ns: AtomicU64,
    origin: BootInstant,
}

impl Generations {
    pub fn new() -> Self {
        Self {
            current: 0.into(),
            endings: Mutex::default(),
            bar: 0.into(),
            lease_ns: ENDLESS.into(),
            origin: BootInstant::now(),
        }
    }

    #[inline]
    pub fn current(&self) -> Generation {
        Generation(self.current.load(SeqCst))
    }

    /// Why the server's place in its cluster allows no write.
    #[inline]
    pub fn bar(&self) -> Option<Unwritable> {
        BARS[usize::from(self.bar.load(SeqCst))]
    }

    pub fn set_bar(&self, bar: Option<Unwritable>) {
        self.bar.store(BARS.iter().position(|&known| known == bar).expect("it is a bar") as u8, SeqCst);
    }

    /// Only a standby can be unready: an active server has all that is committed.
    pub fn set_unready(&self, why: Option<Unready>) {
        if why.is_none() || self.bar() == Some(Unwritable::Standby) {
            _ = self.current.fetch_update(SeqCst, SeqCst, |current| Some(Generation(current).with_unready(why).0));
        }
    }

    pub fn is_active(&self) -> bool {
        self.bar() != Some(Unwritable::Standby) && self.has_lease()
    }

    /// Whether memory is as current as the server claims. A standby claims nothing.
    #[inline]
    pub fn has_lease(&self) -> bool {
        self.is_ahead(self.lease_ns.load(SeqCst))
    }

    /// `None` is for ever. Returns whether the lease before it had lapsed.
    pub fn set_lease(&self, end: Option<BootInstant>) -> bool {
        let lease_ns = end.map_or(ENDLESS, |end| end.saturating_duration_since(self.origin).as_nanos() as u64);
        !self.is_ahead(self.lease_ns.swap(lease_ns, SeqCst))
    }

    #[inline]
    fn is_ahead(&self, time_ns: u64) -> bool {
        time_ns == ENDLESS || self.origin.elapsed().as_nanos() < u128::from(time_ns)
    }

    /// For the holder of every shard, with the highest level that is both acknowledged and kept.
    pub fn end(&self, level: Level, cause: Unwritable) {
        let mut endings = self.endings.lock();
        if endings.len() == REMEMBERED_ENDINGS {
            endings.pop_front();
        }
        endings.push_back(Ending { level, had_lease: self.has_lease(), cause });
        self.current.fetch_add(1, SeqCst);
    }

    /// Whether a level of a past reign may be shown, and if so the highest that may.
    #[cold]
    pub fn verdict(&self, past: Generation, level: Level) -> Result<Level, Unwritable> {
        let endings = self.endings.lock();
        let since = usize::try_from(self.current().number() - past.number()).ok();
        let first = since.and_then(|since| endings.len().checked_sub(since)).ok_or(Unwritable::Unconfirmed)?;
        let Ending { level: surviving, had_lease, cause } = endings[first];
        let highest = endings.range(first..).map(|ending| ending.level).fold(surviving, Level::min);
        if had_lease && level <= highest { Ok(highest) } else { Err(cause) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Unwritable::{Failed, Unconfirmed};

    #[test]
    fn a_lost_level_stays_lost_when_it_is_given_out_again() {
        let generations = Generations::new();
        let first = generations.current();
        generations.end(100, Unconfirmed);
        let second = generations.current();
        generations.end(200, Failed);
        assert_eq!([generations.verdict(first, 100), generations.verdict(first, 101)], [Ok(100), Err(Unconfirmed)]);
        assert_eq!([generations.verdict(second, 101), generations.verdict(second, 201)], [Ok(200), Err(Failed)]);
    }

    #[test]
    fn nothing_is_shown_of_a_generation_that_outlasted_its_lease() {
        let generations = Generations::new();
        let generation = generations.current();
        generations.set_lease(Some(BootInstant::now()));
        assert!(!generations.is_active());
        generations.end(100, Unconfirmed);
        assert_eq!(generations.verdict(generation, 0), Err(Unconfirmed));
    }

    #[test]
    fn only_a_standby_is_unready_and_its_generation_goes_on() {
        let generations = Generations::new();
        let before = generations.current();
        generations.set_unready(Some(Unready::Stale));
        assert_eq!(generations.current().unready(), None);
        generations.set_bar(Some(Unwritable::Standby));
        for why in Unready::ALL {
            generations.set_unready(Some(why));
            assert_eq!(generations.current().unready(), Some(why));
            assert!(generations.current().is_same(before));
        }
        generations.end(7, Unconfirmed);
        assert_eq!((generations.current().unready(), generations.verdict(before, 7)), (Some(Unready::Stale), Ok(7)));
    }

    #[test]
    fn a_generation_that_is_forgotten_confirms_nothing() {
        let generations = Generations::new();
        let generation = generations.current();
        (0..REMEMBERED_ENDINGS).for_each(|_| generations.end(7, Failed));
        assert_eq!(generations.verdict(generation, 7), Ok(7));
        generations.end(7, Failed);
        assert_eq!(generations.verdict(generation, 7), Err(Unconfirmed));
    }
}
