//! The model knows, for every number, the whole stack of blocks over it. The map knows only flat pieces.

use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

use dialbook_index::ranges::{DeleteError, Healing, InsertError, Piece, Properties, RangeMap};
use dialbook_index::{Digits, Span};
use proptest::prelude::*;

const NUMBERS: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq)]
struct Value {
    carrier: u8,
    may_split: bool,
}

impl Properties for Value {
    fn agrees_with(&self, other: &Self) -> bool {
        self.carrier == other.carrier
    }

    fn may_split(&self) -> bool {
        self.may_split
    }

    fn set_may_split(&mut self, may_split: bool) {
        self.may_split = may_split;
    }
}

#[derive(Default)]
struct Stored {
    pieces: BTreeMap<Digits, Piece<Value>>,
    uneven: BTreeSet<Span>,
    searches: Cell<usize>,
}

impl RangeMap for Stored {
    type Value = Value;

    fn floor(&self, number: Digits) -> Option<Piece<Value>> {
        self.searches.update(|count| count + 1);
        self.pieces.range(..=number).next_back().map(|(_, piece)| piece.clone())
    }

    fn ceiling(&self, number: Digits) -> Option<Piece<Value>> {
        self.searches.update(|count| count + 1);
        self.pieces.range(number..).next().map(|(_, piece)| piece.clone())
    }

    fn store(&mut self, piece: &Piece<Value>) {
        self.pieces.insert(piece.span.first(), piece.clone());
    }

    fn discard(&mut self, first: Digits) {
        self.pieces.remove(&first);
    }

    fn distinct_fragments(&self, block: Span) -> impl Iterator<Item = Piece<Value>> {
        let fragments = self.pieces.values().rev().filter(|piece| piece.block == block && piece.span != block);
        let lowest: BTreeMap<_, _> = fragments.map(|piece| (piece.value.carrier, piece.clone())).collect();
        lowest.into_values().inspect(|_| self.searches.update(|count| count + 1))
    }

    fn is_uneven(&self, block: Span) -> bool {
        self.uneven.contains(&block)
    }

    fn set_uneven(&mut self, block: Span, uneven: bool) {
        _ = if uneven { self.uneven.insert(block) } else { self.uneven.remove(&block) };
    }
}

type Run = (usize, usize);

fn span((first, last): Run) -> Span {
    Span::new(Digits::new(5, first as u64).unwrap(), Digits::new(5, last as u64).unwrap()).unwrap()
}

struct Model {
    /// For each number the blocks over it, outermost first.
    stacks: Vec<Vec<usize>>,
    values: Vec<Value>,
    blocks_made: usize,
}

impl Model {
    fn runs(&self) -> Vec<Run> {
        let numbers: Vec<usize> = (0..NUMBERS).collect();
        let runs = numbers.chunk_by(|&a, &b| self.stacks[a] == self.stacks[b]).map(|run| (run[0], run[run.len() - 1]));
        runs.filter(|run| !self.stacks[run.0].is_empty()).collect()
    }

    fn insert(&mut self, run: Run, value: Value, healing: Healing) -> Result<(), InsertError> {
        let hit: Vec<Run> = self.runs().into_iter().filter(|other| other.0 <= run.1 && run.0 <= other.1).collect();
        match hit[..] {
            [] => {}
            [host, ..] if healing == Healing::Off => return Err(InsertError::Overlaps(span(host))),
            [_, _, ..] => return Err(InsertError::OverlapsSeveral),
            [host] if host == run => return Err(InsertError::Exists),
            [host] if run.0 < host.0 || host.1 < run.1 => return Err(InsertError::Overlaps(span(host))),
            [host] if run.0 - host.0 == 1 || host.1 - run.1 == 1 => return Err(InsertError::LeavesSingleNumber),
            [host] if self.values[host.0].agrees_with(&value) => return Err(InsertError::SameProperties(span(host))),
            [host] if !self.values[host.0].may_split => return Err(InsertError::SplitForbidden(span(host))),
            [_] => {}
        }
        self.blocks_made += 1;
        self.stacks[run.0..=run.1].iter_mut().for_each(|stack| stack.push(self.blocks_made));
        self.values[run.0..=run.1].fill(value);
        Ok(())
    }

    fn delete(&mut self, run: Run) -> Result<(), DeleteError> {
        let stack = self.stacks[run.0].clone();
        let is_inner = |other: &Run| self.stacks[other.0].starts_with(&stack) && self.stacks[other.0] != stack;
        if let Some(inner) = self.runs().into_iter().find(is_inner) {
            return Err(DeleteError::HasInnerBlock(span(inner)));
        }
        let master = &stack[..stack.len() - 1];
        let fragments: Vec<Run> = self.runs().into_iter().filter(|other| self.stacks[other.0] == master).collect();
        if let Some(other) = fragments.iter().find(|f| !self.values[f.0].agrees_with(&self.values[fragments[0].0])) {
            return Err(DeleteError::FragmentsDiffer(span(fragments[0]), span(*other)));
        }
        self.stacks[run.0..=run.1].fill(master.to_vec());
        if let Some(healed) = self.runs().into_iter().find(|other| other.0 <= run.0 && run.0 <= other.1) {
            let may_split = (healed.0..run.0).chain(run.1 + 1..=healed.1).all(|n| self.values[n].may_split);
            let value = Value { may_split, ..self.values[fragments[0].0] };
            self.values[healed.0..=healed.1].fill(value);
        }
        Ok(())
    }

    fn delete_without_healing(&mut self, run: Run) {
        let outermost = self.stacks[run.0][0];
        for other in self.runs() {
            if self.stacks[other.0][0] == outermost {
                self.blocks_made += 1;
                self.stacks[other.0..=other.1].fill(if other == run { vec![] } else { vec![self.blocks_made] });
            }
        }
    }
}

/// A master with a thousand inner blocks of four numbers, which start `stride` apart.
fn crowded(stride: usize) -> Stored {
    let (mut map, value) = (Stored::default(), |carrier| Value { carrier, may_split: true });
    map.insert(span((0, 99_999)), value(0), Healing::On).unwrap();
    for first in (1..=1000).map(|n| n * stride) {
        map.insert(span((first, first + 3)), value(1), Healing::On).unwrap();
    }
    map.searches.set(0);
    map
}

#[test]
fn no_operation_walks_the_pieces_of_a_master() {
    let (mut map, last) = (crowded(10), span((10_004, 99_999)));
    let paint = |map: &mut Stored, span, carrier| {
        map.update(map.exactly(span).unwrap(), Value { carrier, may_split: true });
    };
    paint(&mut map, last, 2);
    assert_eq!(map.delete(span((500, 503)), Healing::On), Err(DeleteError::FragmentsDiffer(span((0, 9)), last)));
    assert_eq!(map.delete(last, Healing::On), Err(DeleteError::HasInnerBlock(span((10, 13)))));
    paint(&mut map, last, 0);
    assert_eq!(map.delete(span((500, 503)), Healing::On), Ok(()));
    assert!(map.searches.get() < 20, "{:?}", map.searches);

    (2..250).for_each(|n| paint(&mut map, span((2004 + 10 * n, 2009 + 10 * n)), n as u8));
    map.searches.set(0);
    assert!(matches!(map.delete(span((10, 13)), Healing::On), Err(DeleteError::FragmentsDiffer(..))));
    assert!(map.searches.get() < 200, "{:?}", map.searches);

    let mut adjacent = crowded(4);
    assert_eq!(adjacent.delete(span((2000, 2003)), Healing::On), Ok(()));
    assert!(adjacent.searches.get() < 20, "{:?}", adjacent.searches);
}

#[derive(Clone, Debug)]
enum Step {
    Insert(Run, Value, Healing),
    Update(prop::sample::Index, Value),
    Delete(prop::sample::Index, Healing),
}

fn step() -> impl Strategy<Value = Step> {
    let value = || (0..3u8, prop::bool::weighted(0.9)).prop_map(|(carrier, may_split)| Value { carrier, may_split });
    let healing = || prop_oneof![30 => Just(Healing::On), 1 => Just(Healing::Off)];
    let run = (0..NUMBERS / 2, prop_oneof![1..4usize, 1..NUMBERS])
        .prop_map(|(first, length)| (2 * first, (2 * first + length).min(NUMBERS - 1)));
    prop_oneof![
        8 => (run, value(), healing()).prop_map(|(run, value, healing)| Step::Insert(run, value, healing)),
        1 => (any::<prop::sample::Index>(), value()).prop_map(|(which, value)| Step::Update(which, value)),
        2 => (any::<prop::sample::Index>(), healing()).prop_map(|(which, healing)| Step::Delete(which, healing)),
    ]
}

proptest! {
    #![proptest_config(crate::seeded(300))]

    #[test]
    fn splits_and_heals_equal_a_stack_of_blocks_on_each_number(steps in prop::collection::vec(step(), 1..120)) {
        let blank = Value { carrier: 0, may_split: true };
        let mut model = Model { stacks: vec![vec![]; NUMBERS], values: vec![blank; NUMBERS], blocks_made: 0 };
        let mut map = Stored::default();
        for step in steps {
            let runs = model.runs();
            match step {
                Step::Insert(run, value, healing) => {
                    prop_assert_eq!(map.insert(span(run), value, healing), model.insert(run, value, healing));
                }
                _ if runs.is_empty() => prop_assert_eq!(map.delete(span((0, 1)), Healing::On), Err(DeleteError::NotFound)),
                Step::Update(which, value) => {
                    let run = *which.get(&runs);
                    map.update(map.exactly(span(run)).unwrap(), value);
                    model.values[run.0..=run.1].fill(value);
                }
                Step::Delete(which, Healing::On) => {
                    let run = *which.get(&runs);
                    prop_assert_eq!(map.delete(span(run), Healing::On), model.delete(run));
                }
                Step::Delete(which, Healing::Off) => {
                    prop_assert_eq!(map.delete(span(*which.get(&runs)), Healing::Off), Ok(()));
                    model.delete_without_healing(*which.get(&runs));
                }
            }
            let expected: Vec<_> = model.runs().into_iter().map(|run| (span(run), model.values[run.0])).collect();
            prop_assert_eq!(map.overlapping(Span::ALL).map(|piece| (piece.span, piece.value)).collect::<Vec<_>>(), expected);
            let is_split = |block: &Span| map.pieces.values().any(|piece| piece.block == *block && piece.span != *block);
            prop_assert!(map.uneven.iter().all(is_split));
        }
    }
}
