//! The compact map, with a million scattered numbers.

use std::hint::black_box;

use criterion::{BatchSize, Criterion, Throughput, criterion_group, criterion_main};
use dialbook_index::{Digits, Intent, Map, Sharing};

const NUMBERS: u64 = 1_000_000;
/// As many as a connection pipelines in the benchmark.
const RUN: usize = 64;

/// Twelve digits, 1% dense. The factor has no divisor in common with the range, so no number comes twice.
fn scattered_keys() -> Vec<u64> {
    let number = |index: u64| (440_000_000_000 + index * 61_803_399 % (100 * NUMBERS)).to_string();
    (0..NUMBERS).map(|index| Digits::parse(number(index).as_bytes()).expect("twelve digits").to_bits()).collect()
}

fn fill(map: &mut Map, keys: &[u64]) {
    for (index, &key) in keys.iter().enumerate() {
        map.put(key, &[(index % 64) as u8; 8], Sharing::Common, |_| ());
    }
}

fn index(criterion: &mut Criterion) {
    let (keys, mut map) = (scattered_keys(), Map::default());
    fill(&mut map, &keys);
    let look_up = |map: &Map, keys: &[u64]| assert!(keys.iter().all(|&key| black_box(map.get(key)).is_some()));
    let look_up_in_runs = |map: &mut Map| {
        for run in keys.chunks(RUN) {
            map.prefetch(run, Intent::Read);
            look_up(map, run);
        }
    };

    let mut group = criterion.benchmark_group("index");
    group.throughput(Throughput::Elements(NUMBERS)).sample_size(10);
    group.bench_function("insert", |it| {
        it.iter_batched_ref(Map::default, |map| fill(map, &keys), BatchSize::LargeInput)
    });
    group.bench_function("look up one by one", |it| it.iter(|| look_up(&map, &keys)));
    group.bench_function("look up in runs", |it| it.iter(|| look_up_in_runs(&mut map)));
    group.bench_function("scan", |it| it.iter(|| assert_eq!(map.iter_from(0).map(black_box).count(), keys.len())));
}

criterion_group!(benches, index);
criterion_main!(benches);
