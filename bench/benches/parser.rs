//! From the text of a PDBI request to a command.

use std::hint::black_box;

use criterion::{Criterion, Throughput, criterion_group, criterion_main};
use dialbook_domain::portability::Settings;
use dialbook_frontends::protocols::epap;

const REQUESTS: [(&str, &str); 3] = [
    ("lookup", "rtrv_sub(dn 447700900123)"),
    ("port", "ent_sub(dn 447700900123, pt 1, rn d101)"),
    ("sim", "ent_sub(iid 7, imsi 001010000000100, dn 447700900100, dn 447700900101, sp 447700900001, timeout 30)"),
];

fn parser(criterion: &mut Criterion) {
    let (settings, mut group) = (Settings::default(), criterion.benchmark_group("parser"));
    group.throughput(Throughput::Elements(1));
    for (name, text) in REQUESTS {
        let is_understood = || black_box(&epap::parse(black_box(text.as_bytes()), &settings)).command.is_ok();
        group.bench_function(name, |bencher| bencher.iter(|| assert!(is_understood())));
    }
}

criterion_group!(benches, parser);
criterion_main!(benches);
