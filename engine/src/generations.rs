//! Whether this server may write, and which levels survived each change of that.
//!
//! Memory runs ahead of the disk. After a rollback the lost levels are assigned again to other writes, so only a level
//! and a [`Generation`] together identify a write.

use std::collections::VecDeque;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicU8, AtomicU64};

use parking_lot::Mutex;

use crate::runtime::BootInstant;
use crate::{Level, Unready, Unwritable};

/// A reply that has waited through more generations than this fails as unconfirmed.
const REMEMBERED_ENDINGS: usize = 1024;
const ENDLESS: u64 = u64::MAX;
// Every cause of unreadiness fits the top bits of a generation.
const _: () = assert!(Unready::ALL.len() < 1 << (u64::BITS - Generation::UNREADY_SHIFT));
/// Indexed by `Generations::write_restriction`.
const WRITE_RESTRICTIONS: [Option<Unwritable>; 3] = [None, Some(Unwritable::Standby), Some(Unwritable::Degraded)];

/// A period in which no level is lost and the server stays active or stays a standby. A standalone server has
/// only one, unless its disk fails.
///
/// The value also records whether the server was ready when it was read. So a request that ran on an empty store is
/// refused even if the data arrives before its reply is sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Generation(u64);

impl Generation {
    /// The bits from here on hold one more than the index in [`Unready::ALL`], or zero.
    const UNREADY_SHIFT: u32 = 56;

    #[inline]
    fn number(self) -> u64 {
        self.0 & ((1 << Self::UNREADY_SHIFT) - 1)
    }

    /// Why data that was read in this generation must not be shown, if the server was not ready.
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
    /// The highest level that outlived the generation.
    level: Level,
    /// Without a lease, even reads of the surviving levels may have been stale.
    had_lease: bool,
    cause: Unwritable,
}

pub(crate) struct Generations {
    current: AtomicU64,
    /// The last belongs to the generation before the current one.
    endings: Mutex<VecDeque<Ending>>,
    write_restriction: AtomicU8,
    /// Until when no other server can be the active one, in nanoseconds from `origin`.
    lease_ns: AtomicU64,
    origin: BootInstant,
}

impl Generations {
    pub fn new() -> Self {
        Self {
            current: 0.into(),
            endings: Mutex::default(),
            write_restriction: 0.into(),
            lease_ns: ENDLESS.into(),
            origin: BootInstant::now(),
        }
    }

    #[inline]
    pub fn current(&self) -> Generation {
        Generation(self.current.load(SeqCst))
    }

    /// Why the server's role in its cluster forbids writes, if it does.
    #[inline]
    pub fn write_restriction(&self) -> Option<Unwritable> {
        WRITE_RESTRICTIONS[usize::from(self.write_restriction.load(SeqCst))]
    }

    pub fn set_write_restriction(&self, write_restriction: Option<Unwritable>) {
        self.write_restriction.store(
            WRITE_RESTRICTIONS.iter().position(|&known| known == write_restriction).expect("it is a write restriction")
                as u8,
            SeqCst,
        );
    }

    /// Only a standby can be unready: an active server has all that is committed.
    pub fn set_unready(&self, why: Option<Unready>) {
        if why.is_none() || self.write_restriction() == Some(Unwritable::Standby) {
            _ = self.current.fetch_update(SeqCst, SeqCst, |current| Some(Generation(current).with_unready(why).0));
        }
    }

    pub fn is_active(&self) -> bool {
        self.write_restriction() != Some(Unwritable::Standby) && self.has_lease()
    }

    /// Whether the lease still holds. A standby promises no freshness, so for it this is true.
    #[inline]
    pub fn has_lease(&self) -> bool {
        self.is_ahead(self.lease_ns.load(SeqCst))
    }

    /// `None` never expires. Returns whether the previous lease had expired.
    pub fn set_lease(&self, end: Option<BootInstant>) -> bool {
        let lease_ns = end.map_or(ENDLESS, |end| end.saturating_duration_since(self.origin).as_nanos() as u64);
        !self.is_ahead(self.lease_ns.swap(lease_ns, SeqCst))
    }

    #[inline]
    fn is_ahead(&self, time_ns: u64) -> bool {
        time_ns == ENDLESS || self.origin.elapsed().as_nanos() < u128::from(time_ns)
    }

    /// Starts the next generation. `level` is the highest that is both acknowledged and kept. The caller has every
    /// shard locked.
    pub fn end(&self, level: Level, cause: Unwritable) {
        let mut endings = self.endings.lock();
        if endings.len() == REMEMBERED_ENDINGS {
            endings.pop_front();
        }
        endings.push_back(Ending { level, had_lease: self.has_lease(), cause });
        self.current.fetch_add(1, SeqCst);
    }

    /// Whether a level of a past generation may be shown, and if so the highest that may.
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
        generations.set_write_restriction(Some(Unwritable::Standby));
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
