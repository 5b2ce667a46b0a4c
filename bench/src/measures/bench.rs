//! What all measures share: the machine, the sizes, the loaded data, and the way that rounds are taken.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use anyhow::Result;

use super::loaded::{self, Loaded};
use crate::contender::Contender;
use crate::generator::{Plan, Shape};
use crate::report::{Comparison, Contrast, Figure, Pair};
use crate::servers::{Dialbook, Folder, Machine, Setup};
use crate::workload::Numbers;

/// Measures of profiles, handsets and the network's lookups have this many times fewer records than there are numbers.
const NUMBERS_PER_RECORD: u64 = 10;

/// How much to measure.
pub struct Sizes {
    pub numbers: Numbers,
    pub rounds: usize,
    pub round_time: Duration,
    /// The counts of shards at which the measures of several shards are taken.
    pub shards: Vec<usize>,
}

/// Which side of a contrast a round takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Side {
    Case,
    Baseline,
}

impl Side {
    pub fn pick<T>(self, case: T, baseline: T) -> T {
        if self == Self::Case { case } else { baseline }
    }
}

pub struct Bench {
    pub(super) machine: Machine,
    pub(super) numbers: Numbers,
    /// The smaller population of profiles and handsets.
    pub(super) records: Numbers,
    pub(super) rounds: usize,
    pub(super) round_time: Duration,
    pub(super) shards: Vec<usize>,
    loaded: Cache<Loaded>,
    registries: Cache<Folder>,
}

impl Bench {
    pub fn new(machine: Machine, Sizes { numbers, rounds, round_time, shards }: Sizes) -> Self {
        let records = Numbers::new(numbers.population() / NUMBERS_PER_RECORD);
        Self { machine, numbers, records, rounds, round_time, shards, loaded: Cache::new(), registries: Cache::new() }
    }

    /// The plan for one timed round.
    pub(super) fn round(&self, shape: Shape) -> Plan {
        Plan::timed(shape, self.round_time)
    }

    /// A build on that many shards. Busy polling is off if they outnumber the cores, where it only takes turns away.
    pub(super) fn sharded(&self, build: Contender, shards: usize) -> Setup {
        let setup = Setup::of(build).unpinned(shards);
        if shards > self.machine.core_count() { setup.without_busy_polling() } else { setup }
    }

    /// A store with all the numbers, which are written when first needed.
    pub(super) fn loaded(&self, store: Contender) -> Result<Rc<Loaded>> {
        self.loaded.get_or_make(store, || Loaded::new(&self.machine, Setup::of(store), self.numbers))
    }

    /// A dialbook with every listener of [`loaded::LISTENERS`], and a ported number, a blocked handset and a profile
    /// for each of the `records`. They are written when first needed.
    pub(super) fn provisioned(&self, setup: Setup) -> Result<Dialbook> {
        let build = setup.contender();
        let data = self.registries.get_or_make(build, || loaded::provision(&self.machine, build, self.records))?;
        Dialbook::start(&self.machine, &setup.listening(loaded::LISTENERS), data.duplicate()?)
    }

    /// Prepares those of `wanted` that take part, and lets them take turns at `round`.
    pub(super) fn compare<S>(
        &self,
        measure: impl Into<String>,
        wanted: &[Contender],
        prepare: impl Fn(Contender) -> Result<S>,
        round: impl Fn(&S) -> Result<Figure>,
    ) -> Result<Comparison> {
        let contenders = self.machine.present(wanted);
        let prepared = contenders.iter().map(|&contender| prepare(contender)).collect::<Result<Vec<_>>>()?;
        let figures = take_turns(self.rounds, &prepared, |it| Ok([round(it)?]))?;
        Ok(Comparison::new(measure, contenders.into_iter().zip(figures.into_flattened())))
    }

    /// Prepares each build, and lets all take turns at both sides of `round`.
    pub(super) fn contrast<S>(
        &self,
        [measure, baseline]: [&str; 2],
        prepare: impl Fn(Contender) -> Result<S>,
        round: impl Fn(&S, Side) -> Result<Figure>,
    ) -> Result<Contrast> {
        self.contrast_in(self.rounds, [measure, baseline], prepare, round)
    }

    pub(super) fn contrast_in<S>(
        &self,
        rounds: usize,
        [measure, baseline]: [&str; 2],
        prepare: impl Fn(Contender) -> Result<S>,
        round: impl Fn(&S, Side) -> Result<Figure>,
    ) -> Result<Contrast> {
        let builds = self.machine.present(Contender::BUILDS);
        let prepared = builds.iter().map(|&build| prepare(build)).collect::<Result<Vec<_>>>()?;
        let sides: Vec<_> = prepared.iter().flat_map(|it| [(it, Side::Case), (it, Side::Baseline)]).collect();
        let figures = take_turns(rounds, &sides, |&(it, side)| Ok([round(it, side)?]))?.into_flattened();
        let pairs = builds.into_iter().zip(figures.as_chunks().0);
        let pairs = pairs.map(|(build, &[case, baseline])| Pair { build, case, baseline }).collect();
        Ok(Contrast { measure: measure.into(), baseline: baseline.into(), pairs })
    }

    /// The median figure of each of several cases.
    pub(super) fn medians<const N: usize>(&self, cases: [&dyn Fn() -> Result<Figure>; N]) -> Result<[Figure; N]> {
        let figures = take_turns(self.rounds, &cases, |case| Ok([case()?]))?;
        Ok(std::array::from_fn(|at| figures[at][0]))
    }
}

/// Lets the entrants take turns, each round starting with the next, so that a machine that drifts favours none.
/// Returns for each the medians of the figures that its rounds gave.
pub(super) fn take_turns<T, const N: usize>(
    rounds: usize,
    entrants: &[T],
    take: impl Fn(&T) -> Result<[Figure; N]>,
) -> Result<Vec<[Figure; N]>> {
    let mut taken = vec![Vec::new(); entrants.len()];
    for round in 0..rounds {
        for entrant in (0..entrants.len()).map(|turn| (round + turn) % entrants.len()) {
            taken[entrant].push(take(&entrants[entrant])?);
        }
        if rounds > 1 {
            let progress: Vec<_> = taken.iter().map(|rounds| rounds[round][0].to_string()).collect();
            eprintln!("      round {}: {}", round + 1, progress.join(" | "));
        }
    }
    let median = |rounds: &[[Figure; N]], at: usize| Figure::median(&Vec::from_iter(rounds.iter().map(|it| it[at])));
    Ok(taken.iter().map(|rounds| std::array::from_fn(|at| median(rounds, at))).collect())
}

struct Cache<T>(RefCell<BTreeMap<Contender, Rc<T>>>);

impl<T> Cache<T> {
    fn new() -> Self {
        Self(RefCell::default())
    }

    fn get_or_make(&self, contender: Contender, make: impl FnOnce() -> Result<T>) -> Result<Rc<T>> {
        if let Some(made) = self.0.borrow().get(&contender) {
            return Ok(made.clone());
        }
        let made = Rc::new(make()?);
        self.0.borrow_mut().insert(contender, made.clone());
        Ok(made)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn entrants_take_turns_at_going_first() {
        let order = RefCell::new(Vec::new());
        let take = |&entrant: &u64| {
            order.borrow_mut().push(entrant);
            Ok([Figure::bytes(order.borrow().len() as u64)])
        };
        let medians = take_turns(3, &[7, 8], take).unwrap();
        assert_eq!(order.into_inner(), [7, 8, 8, 7, 7, 8]);
        assert_eq!([medians[0][0].value, medians[1][0].value], [4.0, 3.0]);
    }
}
