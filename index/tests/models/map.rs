use std::collections::BTreeMap;

use dialbook_index::{Intent, Map, MapBuilder, Merge, Sharing, Tally};
use proptest::prelude::*;

type Model = BTreeMap<u64, Vec<u8>>;

/// Runs of keys, so that a few steps make a tree several levels deep and take it down again.
#[derive(Clone, Debug)]
enum Step {
    Put { keys: Vec<u64>, kinds: u64, size: usize, sharing: Sharing },
    Remove { skip: usize, count: usize, keep_every: usize },
    Snapshot,
}

fn keys() -> impl Strategy<Value = Vec<u64>> {
    let start = prop_oneof![0..5000u64, any::<u64>(), Just(u64::MAX - 100)];
    let stride = prop_oneof![1..300u64, Just(u64::MAX), any::<u64>()];
    let spread = (start, stride, 1..6000u64)
        .prop_map(|(start, stride, count)| (0..count).map(|n| start.wrapping_add(n.wrapping_mul(stride))).collect());
    let range = prop_oneof![Just(8000), Just(600_000), Just(50_000_000), Just(9_000_000_000)];
    let letter_every = prop_oneof![Just(u64::MAX), 2..900u64];
    let numbers = (any::<u64>(), range, letter_every, 1..12_000u64).prop_map(|(seed, range, letter_every, count)| {
        let mut random = fastrand::Rng::with_seed(seed);
        // They lie on both sides of a carry out of the eighth digit.
        let mut number = || packed(447_699_996_000 + random.u64(..range));
        (1..=count).map(|n| if n % letter_every == 0 { number() | 0xc << (n % 9 * 4) } else { number() }).collect()
    });
    prop_oneof![spread, numbers].no_shrink()
}

/// A number of twelve digits, a nibble each.
fn packed(number: u64) -> u64 {
    (0..12).fold(12 << 60, |key, place| key | (number / 10u64.pow(place) % 10) << (4 * place))
}

fn step() -> impl Strategy<Value = Step> {
    let sharing = prop_oneof![Just(Sharing::Common), Just(Sharing::Unique)];
    let size = prop_oneof![4 => 0..12usize, 1 => 28..400usize];
    prop_oneof![
        3 => (keys(), 1..600u64, size, sharing).prop_map(|(keys, kinds, size, sharing)| Step::Put { keys, kinds, size, sharing }),
        2 => (0..3000usize, 1..20_000usize, 2..3000usize).prop_map(|(skip, count, keep_every)| Step::Remove { skip, count, keep_every }),
        1 => Just(Step::Snapshot),
    ]
}

fn value(kind: u64, size: usize) -> Vec<u8> {
    kind.to_le_bytes().into_iter().cycle().take(size).collect()
}

fn assert_same(map: &Map, model: &Model) {
    assert_eq!(map.len(), model.len());
    assert!(map.iter_from(0).map(|entry| (entry.key, entry.value)).eq(model.iter().map(|(k, v)| (*k, &v[..]))));
    let around = |&key: &u64| [key.wrapping_sub(1), key, key.wrapping_add(1), key | 0xa0];
    let probes: Vec<u64> = model.keys().step_by(37).flat_map(around).collect();
    // The other half of the probes find no path hint, or another key's.
    let mut map = map.clone();
    map.prefetch(&probes[..probes.len() / 2], Intent::Read);
    for key in probes.into_iter().chain([0, u64::MAX]) {
        assert_eq!(map.get(key), model.get(&key).map(Vec::as_slice));
        assert_eq!(map.floor(key).map(|entry| entry.key), model.range(..=key).next_back().map(|(k, _)| *k));
        assert_eq!(map.iter_from(key).next().map(|entry| entry.key), model.range(key..).next().map(|(k, _)| *k));
    }
}

fn apply(step: &Step, map: &mut Map, model: &mut Model) {
    let mut old = None;
    match *step {
        Step::Put { ref keys, kinds, size, sharing } => {
            // Path hints go stale as the tree grows, and all the more by the later steps.
            map.prefetch(&keys[keys.len() / 2..], Intent::Write);
            for &key in keys {
                let value = value(key % kinds, size);
                map.put(key, &value, sharing, |entry| old = Some(entry.value.to_vec()));
                assert_eq!(old.take(), model.insert(key, value));
            }
        }
        Step::Remove { skip, count, keep_every } => {
            let keys: Vec<u64> = model.keys().copied().skip(skip).take(count).collect();
            for (n, key) in keys.into_iter().enumerate() {
                let key = if n % keep_every == 0 { key.wrapping_add(1) } else { key };
                map.remove(key, |entry| old = Some(entry.value.to_vec()));
                assert_eq!(old.take(), model.remove(&key));
            }
        }
        Step::Snapshot => {}
    }
}

proptest! {
    #![proptest_config(crate::seeded(24))]

    #[test]
    fn a_map_and_its_snapshots_equal_a_btreemap(steps in prop::collection::vec(step(), 1..14)) {
        let (mut map, mut model, mut snapshots) = (Map::default(), Model::new(), Vec::new());
        let mut uses = BTreeMap::<Vec<u8>, i64>::new();
        for step in &steps {
            apply(step, &mut map, &mut model);
            assert_same(&map, &model);
            if matches!(step, Step::Snapshot) {
                snapshots.push((map.clone(), model.clone()));
            }
            map.settle(|value, change| *uses.entry(value.to_vec()).or_default() += change);
        }
        snapshots.iter().for_each(|(map, model)| assert_same(map, model));
        for entry in map.iter_from(0).filter(|entry| entry.code.is_some()) {
            *uses.entry(entry.value.to_vec()).or_default() -= 1;
        }
        prop_assert!(uses.values().all(|&unexplained| unexplained == 0));
    }

    #[test]
    fn a_built_map_equals_its_entries_and_takes_changes(keys in keys(), kinds in 1..600u64, then in step()) {
        let mut model: Model = keys.into_iter().map(|key| (key, value(key % kinds, (key % 40) as usize))).collect();
        let mut builder = MapBuilder::default();
        for (&key, value) in &model {
            match builder.intern(value) {
                Some(code) => builder.push_code(key, code),
                None => builder.push_value(key, value),
            }
        }
        let mut map = builder.finish();
        assert_same(&map, &model);
        apply(&then, &mut map, &mut model);
        assert_same(&map, &model);
    }

    #[test]
    fn forgetting_keeps_all_that_is_to_come(steps in prop::collection::vec(step(), 1..8), every in 500..9000usize) {
        let (mut map, mut model) = (Map::default(), Model::new());
        steps.iter().for_each(|step| apply(step, &mut map, &mut model));
        let mut copy = map.clone();
        for &key in model.keys().step_by(every) {
            copy.forget_before(key);
            prop_assert!(copy.iter_from(key).map(|entry| entry.key).eq(model.range(key..).map(|(key, _)| *key)));
            prop_assert_eq!(copy.len(), copy.iter_from(0).count());
        }
        assert_same(&map, &model);
    }

    #[test]
    fn merged_maps_come_in_one_order(mut keys in keys(), parts in 1..6u64) {
        let mut maps = vec![Map::default(); parts as usize];
        let part = |key: u64| (key / 7 % parts) as usize;
        keys.iter().for_each(|&key| _ = maps[part(key)].put(key, b"", Sharing::Common, |_| ()));
        keys.sort_unstable();
        keys.dedup();
        let merged = Merge::new(maps.iter().map(|map| map.iter_from(0))).map(|(index, entry)| (index, entry.key));
        prop_assert!(merged.eq(keys.iter().map(|&key| (part(key), key))));
    }

    #[test]
    fn a_tally_equals_a_multiset(pairs in prop::collection::vec((0..40u64, 0..40u64), 0..3000), keep in 0..200usize) {
        let mut tally = Tally::default();
        pairs.iter().for_each(|&(target, source)| tally.add(target, source, 1));
        pairs.iter().skip(keep).for_each(|&(target, source)| tally.add(target, source, -1));
        let mut model = BTreeMap::new();
        pairs.iter().take(keep).for_each(|&pair| *model.entry(pair).or_insert(0) += 1);
        let found = (0..40).flat_map(|target| tally.sources(target).map(move |(source, n)| ((target, source), n)));
        prop_assert_eq!(found.collect::<BTreeMap<_, _>>(), model.clone());
        prop_assert!(tally.targets().eq(model.keys().map(|pair| pair.0)));
    }
}

#[test]
fn values_beyond_a_full_dictionary_are_kept_plainly_until_codes_are_freed() {
    let (mut map, mut model) = (Map::default(), Model::new());
    let put = Step::Put { keys: (0..40_000).collect(), kinds: u64::MAX, size: 8, sharing: Sharing::Common };
    apply(&put, &mut map, &mut model);
    assert_same(&map, &model);
    assert!(!map.put(1 << 40, b"new", Sharing::Common, |_| ()));
    map.remove(0, |_| ());
    map.settle(|_, _| ());
    assert!(map.put(1 << 40, b"new", Sharing::Common, |_| ()));
}

/// Batches as a shard runs them, on a tree deep enough for hints. They come back to few keys, whose hints hold answers.
#[test]
fn prefetched_answers_follow_every_write() {
    for (seed, range) in [(1, 120_000), (2, 6_000_000), (3, 90_000_000_000)] {
        let (mut random, mut map, mut model) = (fastrand::Rng::with_seed(seed), Map::default(), Model::new());
        let mut keys: Vec<u64> = (0..60_000).map(|_| packed(440_000_000_000 + random.u64(..range))).collect();
        apply(&Step::Put { keys: keys.clone(), kinds: 200, size: 4, sharing: Sharing::Common }, &mut map, &mut model);
        let plain = keys.iter().step_by(9).copied().collect();
        apply(&Step::Put { keys: plain, kinds: 200, size: 4, sharing: Sharing::Unique }, &mut map, &mut model);
        keys.truncate(700);
        keys.extend([0, u64::MAX]);
        let snapshot = (map.clone(), model.clone());
        for _ in 0..150 {
            let batch: Vec<u64> = (0..random.usize(..150)).map(|_| keys[random.usize(..keys.len())]).collect();
            map.prefetch(&batch, if random.bool() { Intent::Read } else { Intent::Write });
            for &key in &batch {
                assert_eq!(map.get(key), model.get(&key).map(Vec::as_slice));
                let value = value(random.u64(..400), 4);
                match random.u8(..4) {
                    0 => _ = (map.remove(key, |_| ()), model.remove(&key)),
                    1 => _ = (map.put(key, &value, Sharing::Common, |_| ()), model.insert(key, value)),
                    2 => _ = (map.put(key, &value, Sharing::Unique, |_| ()), model.insert(key, value)),
                    _ => {}
                }
                assert_eq!(map.get(key), model.get(&key).map(Vec::as_slice));
            }
            map.settle(|_, _| ());
        }
        assert_same(&map, &model);
        assert_same(&snapshot.0, &snapshot.1);

        let first = *model.keys().nth(1).unwrap();
        map.prefetch(&[first], Intent::Read);
        map.forget_before(u64::MAX);
        assert_eq!(map.get(first), map.floor(first).filter(|entry| entry.key == first).map(|entry| entry.value));
    }
}

/// One far key makes a leaf's fences too coarse to tell its other keys apart.
#[test]
fn keys_are_found_between_equal_fences() {
    let (mut map, mut model) = (Map::default(), Model::new());
    let keys = [1 << 30].into_iter().chain((0..190).map(|n| n * 2)).collect();
    apply(&Step::Put { keys, kinds: 7, size: 1, sharing: Sharing::Common }, &mut map, &mut model);
    (0..400).for_each(|key| assert_eq!(map.get(key), model.get(&key).map(Vec::as_slice)));
}

#[test]
fn snapshots_are_read_and_dropped_by_other_threads_while_the_map_changes() {
    let keys: Vec<u64> = (0..10_000).map(|n| packed(440_000_000_000 + n * 7919 % 1_000_000)).collect();
    let (mut map, mut model) = (Map::default(), Model::new());
    std::thread::scope(|scope| {
        for kinds in 1..8 {
            apply(&Step::Put { keys: keys.clone(), kinds, size: 2, sharing: Sharing::Common }, &mut map, &mut model);
            let (snapshot, expected) = (map.clone(), model.clone());
            scope.spawn(move || {
                assert_same(&snapshot, &expected);
                drop(snapshot);
                dialbook_index::pages::release_free();
            });
        }
    });
    assert_same(&map, &model);
}
