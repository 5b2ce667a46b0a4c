//! What removing entries gives back to the allocator.

use allocation_counter::measure;
use dialbook_index::{Map, MapBuilder, Sharing, Tally};

#[derive(Clone, Copy, Debug)]
enum Origin {
    Ascending,
    Shuffled,
    Loaded,
}

/// Numbers as they are packed, a digit in each nibble.
fn keys(count: u64) -> Vec<u64> {
    (0..count).map(|n| u64::from_str_radix(&format!("4477{:08}", n * 3), 16).unwrap()).collect()
}

fn shuffled(keys: &[u64], seed: u64) -> Vec<u64> {
    let mut keys = keys.to_vec();
    fastrand::Rng::with_seed(seed).shuffle(&mut keys);
    keys
}

fn filled(keys: &[u64], value: &[u8], sharing: Sharing, origin: Origin) -> Map {
    let (mut map, mut builder) = (Map::default(), MapBuilder::default());
    match origin {
        Origin::Ascending => keys.iter().for_each(|&key| _ = map.put(key, value, sharing, |_| ())),
        Origin::Shuffled => shuffled(keys, 1).iter().for_each(|&key| _ = map.put(key, value, sharing, |_| ())),
        Origin::Loaded => {
            match builder.intern(value).filter(|_| sharing == Sharing::Common) {
                Some(code) => keys.iter().for_each(|&key| builder.push_code(key, code)),
                None => keys.iter().for_each(|&key| builder.push_value(key, value)),
            }
            map = builder.finish();
        }
    }
    map
}

#[test]
fn removing_a_scattered_three_tenths_frees_about_as_much() {
    let kinds = [(4, 60_000), (12, 20_000), (100, 20_000), (700, 5000), (3000, 2000), (20_000, 600)];
    for (size, count) in kinds {
        let (keys, value) = (keys(count), vec![7; size]);
        let sharing = if size == 4 { Sharing::Common } else { Sharing::Unique };
        let order = shuffled(&keys, 2);
        let (removed, kept) = order.split_at(keys.len() * 3 / 10);
        for origin in [Origin::Ascending, Origin::Shuffled, Origin::Loaded] {
            let mut map = Map::default();
            let taken = measure(|| map = filled(&keys, &value, sharing, origin)).bytes_current;
            let removal = measure(|| removed.iter().for_each(|&key| map.remove(key, |_| ())));
            let percent = -removal.bytes_current * 100 / taken;
            println!("{size} bytes, {origin:?}: {percent}%");
            // Full pages are not compacted to the brim, which keeps a part back.
            let least = if matches!(origin, Origin::Loaded) { 17 } else { 23 };
            assert!(percent >= least, "values of {size} bytes, {origin:?}: {percent}% was freed");
            assert!(removal.bytes_max < taken as u64 / 50, "removing took {} bytes", removal.bytes_max);
            assert!(map.len() == kept.len() && kept.iter().all(|&key| map.get(key) == Some(&value)));
        }
    }
}

#[test]
fn values_that_get_shorter_free_the_difference() {
    for size in [100, 20_000] {
        let (keys, value, mut map) = (keys(600), vec![7; size], Map::default());
        let taken = measure(|| map = filled(&keys, &value, Sharing::Unique, Origin::Ascending)).bytes_current;
        let shorten = |&key| _ = map.put(key, &value[..size * 6 / 10], Sharing::Unique, |_| ());
        let freed = -measure(|| keys.iter().for_each(shorten)).bytes_current;
        assert!(freed * 100 / taken >= 23, "{freed} of {taken} bytes were freed");
    }
}

#[test]
fn a_tally_frees_its_share_too() {
    let (sources, mut tally) = (keys(20_000), Tally::default());
    let taken = measure(|| sources.iter().for_each(|&source| tally.add(1, source, 1))).bytes_current;
    let removed = &shuffled(&sources, 2)[..6000];
    let freed = -measure(|| removed.iter().for_each(|&source| tally.add(1, source, -1))).bytes_current;
    assert!(freed * 100 / taken >= 23, "{freed} of {taken} bytes were freed");
}
