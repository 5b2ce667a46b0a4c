//! Sampling memory, queueing delay and the state of the disk, on the control thread.

use std::cmp::Ordering;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use dialbook_alarms::Alarm;
use dialbook_engine::{Handle, Unwritable, heap};
use futures_util::future::join_all;
use tokio::time::sleep;

use super::background::BUDGET;
use super::congestion::Congestion;
use super::memory::{self, Usage};
use super::system::{Resident, Statm};
use super::{LoadMonitor, Severity};

const MEMORY_TICK: Duration = Duration::from_millis(50);
const PROBE_TICK: Duration = Duration::from_millis(100);
/// A scan of the heap holds the allocator's locks, so it takes at most this share, one in so many, of the time.
const HEAP_SCAN_DIVISOR: u32 = 50;
/// When background work has freed this much, the pages go back to the system.
const TRIM_AFTER_BYTES: u64 = 32 << 20;

/// Keeps the load monitor current from now on, so a store that is too large is known before the first client comes.
pub async fn watch(load_monitor: &Arc<LoadMonitor>, engine: &Handle) {
    tracing::info!("memory limit: {} MiB", load_monitor.limit_bytes.load(Relaxed) >> 20);
    tokio::spawn(watch_queues(load_monitor.clone(), engine.clone()));
    let statm = match Statm::open() {
        Ok(statm) => statm,
        Err(error) => return tracing::warn!("the memory limit is not kept, as /proc/self/statm is missing: {error}"),
    };
    let mut memory = MemoryWatch {
        load_monitor: load_monitor.clone(),
        statm,
        free_heap_bytes: 0,
        background_bytes: 0,
        next_heap_scan: Instant::now(),
    };
    memory.sample().await;
    tokio::spawn(async move {
        loop {
            sleep(MEMORY_TICK).await;
            memory.sample().await;
        }
    });
}

struct MemoryWatch {
    load_monitor: Arc<LoadMonitor>,
    statm: Statm,
    /// Resident and free, at the last heap scan.
    free_heap_bytes: u64,
    /// The most since then, as what a job frees counts as in use until the next heap scan.
    background_bytes: u64,
    next_heap_scan: Instant,
}

impl MemoryWatch {
    async fn sample(&mut self) -> Option<()> {
        let (mut resident, limit_bytes) = (self.statm.resident()?, self.load_monitor.limit_bytes.load(Relaxed));
        let has_freed = self.background_bytes.saturating_sub(BUDGET.reserved_bytes()) >= TRIM_AFTER_BYTES;
        if !has_freed && !memory::does_free_heap_matter(resident.bytes, limit_bytes) {
            (self.free_heap_bytes, self.background_bytes) = (0, 0);
        } else if self.next_heap_scan <= Instant::now() {
            resident = self.heap_scan(has_freed || memory::is_tight(resident.bytes, limit_bytes)).await?;
            self.background_bytes = 0;
        }
        self.background_bytes = self.background_bytes.max(BUDGET.take_peak());
        BUDGET.set_free_heap(self.free_heap_bytes);
        let usage =
            Usage { resident_bytes: resident.bytes, used_bytes: resident.bytes.saturating_sub(self.free_heap_bytes) };
        let before = self.load_monitor.load_state().memory;
        let alarm = memory::alarm(before, usage.without_background(self.background_bytes, limit_bytes), limit_bytes);
        report_memory_alarms(before, alarm, usage, limit_bytes);
        self.load_monitor.resident_bytes.store(usage.resident_bytes, Relaxed);
        self.load_monitor.used_bytes.store(usage.used_bytes, Relaxed);
        self.load_monitor.memory.store(alarm as u8, Relaxed);
        Some(())
    }

    /// Finds what deletions, or a checkpoint that has ended, have freed.
    async fn heap_scan(&mut self, trims: bool) -> Option<Resident> {
        let started = Instant::now();
        let allocated = tokio::task::spawn_blocking(move || {
            if trims {
                heap::release_free_pages();
            }
            heap::allocated_bytes()
        });
        let (allocated, resident) = (allocated.await.ok()?, self.statm.resident()?);
        self.free_heap_bytes = allocated.map_or(0, |bytes| resident.anonymous_bytes.saturating_sub(bytes));
        self.next_heap_scan = started + (started.elapsed() * HEAP_SCAN_DIVISOR).min(Duration::from_secs(10));
        Some(resident)
    }
}

/// A line for each alarm that is raised or cleared.
fn report_memory_alarms(before: Severity, now: Severity, usage: Usage, limit_bytes: u64) {
    let figures = || {
        let [used, resident, limit] = [usage.used_bytes, usage.resident_bytes, limit_bytes].map(|bytes| bytes >> 20);
        format!("{used} MiB in use and {resident} MiB resident, of {limit} MiB")
    };
    for &alarm in Severity::ALL.iter().filter(|&&alarm| before < alarm && alarm <= now) {
        let effect = if alarm == Severity::Critical { "; requests that add data are refused" } else { "" };
        tracing::warn!("{} memory alarm raised: {}{effect}", alarm.word(), figures());
    }
    for alarm in Severity::ALL.iter().rev().filter(|&&alarm| now < alarm && alarm <= before) {
        tracing::info!("{} memory alarm cleared: {}", alarm.word(), figures());
    }
    if before != now {
        let alarms = [Alarm::MemoryHigh, Alarm::MemoryVeryHigh, Alarm::MemoryFull];
        alarms.iter().zip(&Severity::ALL[1..]).for_each(|(alarm, &from)| alarm.set(now >= from, "", figures()));
    }
}

async fn watch_queues(load_monitor: Arc<LoadMonitor>, engine: Handle) {
    let mut settings = load_monitor.settings.follow();
    let mut congestion = Congestion::new(&settings);
    loop {
        if settings.refresh() {
            congestion = Congestion::new(&settings);
        }
        let delay = probe(&engine).await;
        let (before, level) =
            (load_monitor.load_state().congestion as u8, congestion.observe(delay, Instant::now()) as u8);
        match level.cmp(&before) {
            Ordering::Greater => tracing::warn!("congestion level {level} raised: requests wait {delay:.0?}"),
            Ordering::Less => {
                tracing::info!("congestion level {before} cleared, to {level}: requests wait {delay:.0?}")
            }
            Ordering::Equal => {}
        }
        Alarm::Congestion.set(level > 0, "", format_args!("Level {level}: requests wait {delay:.0?}"));
        let disk = engine.disk_error();
        Alarm::DiskFull.set(disk == Some(Unwritable::Full), "", Unwritable::Full);
        Alarm::DiskFailed.set(disk == Some(Unwritable::Failed), "", Unwritable::Failed);
        load_monitor.delay_us.store(delay.as_micros() as u64, Relaxed);
        load_monitor.congestion.store(level, Relaxed);
        sleep(PROBE_TICK).await;
    }
}

/// How long a task waits for its turn on the slowest shard, as a request that arrived now would. Timing the requests
/// themselves would cost each of them something, and miss the time that they spend in their sockets.
async fn probe(engine: &Handle) -> Duration {
    let sent = Instant::now();
    let waits = join_all((0..engine.shards()).map(|shard| engine.spawn(shard, async move |_| sent.elapsed())));
    waits.await.into_iter().flatten().max().unwrap_or_default()
}
