//! What maps take, and what removing entries gives back.

use std::sync::{Mutex, MutexGuard, PoisonError};

use dialbook_index::{Map, MapBuilder, Sharing, Tally, pages};

/// Pages are counted for the whole process, so the tests take turns.
fn alone() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// The allocations of `work`, with its net change in pages.
fn measure(work: impl FnOnce()) -> allocation_counter::AllocationInfo {
    let before = pages::allocated_bytes();
    let mut heap = allocation_counter::measure(work);
    heap.bytes_current += pages::allocated_bytes().wrapping_sub(before).cast_signed();
    heap
}

fn anonymous_resident_bytes() -> i64 {
    let rollup = std::fs::read_to_string("/proc/self/smaps_rollup").unwrap();
    let line = rollup.lines().find_map(|line| line.strip_prefix("Anonymous:")).unwrap();
    line.trim_end_matches("kB").trim().parse::<i64>().unwrap() << 10
}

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
    let _turn = alone();
    let kinds = [(4, 60_000), (12, 20_000), (100, 20_000), (700, 5000), (3000, 2000), (20_000, 600)];
    for (size, count) in kinds {
        let (keys, value) = (keys(count), vec![7; size]);
        let sharing = if size == 4 { Sharing::Common } else { Sharing::Unique };
        let order = shuffled(&keys, 2);
        let (removed, kept) = order.split_at(keys.len() * 3 / 10);
        for origin in [Origin::Ascending, Origin::Shuffled, Origin::Loaded] {
            let mut map = Map::default();
            let taken = measure(|| map = filled(&keys, &value, sharing, origin)).bytes_current;
            let (pages_before, mut most_pages) = (pages::allocated_bytes(), 0);
            let removal = measure(|| {
                for &key in removed {
                    map.remove(key, |_| ());
                    most_pages = most_pages.max(pages::allocated_bytes());
                }
            });
            assert!(most_pages <= pages_before, "removing took pages");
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
    let _turn = alone();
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
    let _turn = alone();
    let (sources, mut tally) = (keys(20_000), Tally::default());
    let taken = measure(|| sources.iter().for_each(|&source| tally.add(1, source, 1))).bytes_current;
    let removed = &shuffled(&sources, 2)[..6000];
    let freed = -measure(|| removed.iter().for_each(|&source| tally.add(1, source, -1))).bytes_current;
    assert!(freed * 100 / taken >= 23, "{freed} of {taken} bytes were freed");
}

#[test]
fn a_scattered_number_takes_little_more_than_its_three_bytes() {
    let _turn = alone();
    let mut random = fastrand::Rng::with_seed(3);
    let mut number = |n: u64| u64::from_str_radix(&format!("4477{:08}", n * 100 + random.u64(..100)), 16).unwrap();
    let keys: Vec<u64> = (0..150_000).map(&mut number).collect();
    for (origin, most_bytes) in [(Origin::Loaded, 3.5), (Origin::Ascending, 4.0), (Origin::Shuffled, 4.5)] {
        let mut map = Map::default();
        let taken = measure(|| map = filled(&keys, b"rn", Sharing::Common, origin)).bytes_current;
        let each = taken as f64 / map.len() as f64;
        assert!(each <= most_bytes, "{origin:?}: {each} bytes a number");
    }
}

#[test]
fn small_maps_take_no_huge_page_and_freed_pages_go_back_to_the_system() {
    let _turn = alone();
    let one_page = |key| filled(&[key], b"rn", Sharing::Common, Origin::Ascending);
    pages::release_free();
    let before = anonymous_resident_bytes();
    let small: Vec<Map> = (0..64).map(one_page).collect();
    assert!(anonymous_resident_bytes() - before < 1 << 20);

    // A write to a clone copies its one page.
    let copy = |key| {
        let mut map = small[0].clone();
        map.put(key, b"rn", Sharing::Common, |_| ());
        map
    };
    let mut maps: Vec<Option<Map>> = (0..12 << 10).map(|key| Some(copy(key))).collect();
    assert_eq!(pages::allocated_bytes(), (12 << 20) + (64 << 10));
    // The first half leaves a page here and there, and the second half leaves whole chunks empty.
    let is_kept = |key: u64| key < 6 << 10 && key.is_multiple_of(256);
    (0..).zip(&mut maps).filter(|(key, _)| !is_kept(*key)).for_each(|(_, map)| *map = None);
    let full = anonymous_resident_bytes();
    pages::release_free();
    let released = full - anonymous_resident_bytes();
    assert!(released > 10 << 20, "{released} bytes were released");

    let refilled: Vec<Map> = (0..4 << 10).map(copy).collect();
    let kept = (0..).zip(&maps).filter_map(|(key, map)| Some((key, map.as_ref()?)));
    assert!(kept.chain((0..).zip(&refilled)).all(|(key, map)| map.get(key) == Some(b"rn")));
}
