//! Writing and syncing one frame of the log, on the disk that holds `target/`.

use std::time::{Duration, Instant};

use criterion::{BenchmarkId, Criterion, Throughput, criterion_group, criterion_main};
use dialbook_engine::Store;
use dialbook_wal::{Disk, Error, Identity, Log};

/// What the log holds for one ported number.
const RECORD_BYTES: usize = 21;

/// Segments are prepared outside the time, as the server does on another thread.
fn time_appends(log: &mut Log, folder: &Disk, records: u32, frames: u64) -> Result<Duration, Error> {
    let (payload, mut time) = (vec![1; records as usize * RECORD_BYTES], Duration::ZERO);
    for _ in 0..frames {
        let start = Instant::now();
        log.append(records, &payload)?;
        time += start.elapsed();
        if let Some(order) = log.order_spare() {
            log.deliver_spare(order.fulfil(folder)?);
        }
    }
    Ok(time)
}

fn log(criterion: &mut Criterion) {
    let mut group = criterion.benchmark_group("log");
    group.warm_up_time(Duration::from_millis(500)).measurement_time(Duration::from_secs(2));
    for records in [1, 64, 2048] {
        let scratch = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).expect("a temporary folder");
        let folder = Disk::lock(scratch.path()).expect("a new folder is free");
        let mut store = Store::empty(dialbook_domain::schema().into(), 1);
        let mut log = dialbook_wal::recover(&folder, Identity { created_s: 0 }, &mut store).expect("a new store").log;
        group.throughput(Throughput::Elements(records.into()));
        group.bench_function(BenchmarkId::new("records in a frame", records), |bencher| {
            bencher.iter_custom(|frames| time_appends(&mut log, &folder, records, frames).expect("a working disk"));
        });
    }
}

criterion_group!(benches, log);
criterion_main!(benches);
