//! What the server sheds when it is short of memory or of time, so that it can go on with the rest.
//!
//! | module | job |
//! | --- | --- |
//! | `memory`, `congestion` | From samples to a severity. They do no I/O and read no clock. |
//! | `watch`, `system` | Taking those samples, and raising alarms. |
//! | `shedding` | Which requests each severity refuses. |
//! | `budget` | The memory that all clients together may tie up in large requests and replies. |
//! | `background` | The memory that files, dry runs, exports and password checks may take. |

mod background;
mod budget;
mod congestion;
mod memory;
mod settings;
mod shedding;
mod system;
mod watch;

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU8, AtomicU64};

use serde::Serialize;

use crate::base::Live;
pub use background::NoMemory;
pub(crate) use background::{RECALL_POLL, Reservation, SnapshotReservation, recalled};
use budget::Budget;
pub(crate) use budget::BufferReservation;
pub use settings::Settings;
pub use shedding::{LoadState, Overload, Severity, SheddingClass};
pub use watch::watch;

/// Clients' large buffers get this share, one in so many, of the memory limit.
const BUDGET_DIVISOR: u64 = 8;

fn budget_bytes(limit_bytes: u64) -> usize {
    usize::try_from(limit_bytes / BUDGET_DIVISOR).unwrap_or(usize::MAX)
}

/// The latest measurements, for any thread to read.
pub struct LoadMonitor {
    settings: Live<Settings>,
    limit_bytes: AtomicU64,
    budget: Arc<Budget>,
    memory: AtomicU8,
    congestion: AtomicU8,
    resident_bytes: AtomicU64,
    used_bytes: AtomicU64,
    delay_us: AtomicU64,
}

/// The measurements as the admin API shows them.
#[derive(Serialize)]
pub struct Report {
    pub memory_alarm: Severity,
    pub memory_limit_bytes: u64,
    pub resident_bytes: u64,
    pub used_bytes: u64,
    pub buffered_bytes: usize,
    pub side_work_bytes: u64,
    pub congestion_level: u8,
    pub queueing_delay_us: u64,
}

impl LoadMonitor {
    /// Fails if no memory limit is set, and the system tells of none.
    pub fn new(settings: &Settings) -> io::Result<Arc<Self>> {
        let limit_bytes = settings.memory_limit()?;
        background::BUDGET.set_limit(limit_bytes);
        Ok(Arc::new(Self {
            settings: Live::new(settings.clone()),
            limit_bytes: limit_bytes.into(),
            budget: Budget::new(budget_bytes(limit_bytes)),
            memory: AtomicU8::default(),
            congestion: AtomicU8::default(),
            resident_bytes: AtomicU64::default(),
            used_bytes: AtomicU64::default(),
            delay_us: AtomicU64::default(),
        }))
    }

    /// `limit_bytes` is the settings' [`memory_limit`](Settings::memory_limit).
    pub fn adopt(&self, settings: &Settings, limit_bytes: u64) {
        self.limit_bytes.store(limit_bytes, Relaxed);
        self.budget.limit_bytes.store(budget_bytes(limit_bytes), Relaxed);
        background::BUDGET.set_limit(limit_bytes);
        if *self.settings.get() != *settings {
            self.settings.set(settings.clone());
        }
    }

    #[inline]
    pub fn load_state(&self) -> LoadState {
        let severity = |gauge: &AtomicU8| Severity::ALL[usize::from(gauge.load(Relaxed))];
        LoadState { memory: severity(&self.memory), congestion: severity(&self.congestion) }
    }

    /// An empty reservation.
    pub(crate) fn buffer_reservation(&self) -> BufferReservation {
        BufferReservation::on(self.budget.clone())
    }

    pub fn report(&self) -> Report {
        let LoadState { memory, congestion } = self.load_state();
        Report {
            memory_alarm: memory,
            memory_limit_bytes: self.limit_bytes.load(Relaxed),
            resident_bytes: self.resident_bytes.load(Relaxed),
            used_bytes: self.used_bytes.load(Relaxed),
            buffered_bytes: self.budget.reserved_bytes.load(Relaxed),
            side_work_bytes: background::BUDGET.reserved_bytes(),
            congestion_level: congestion as u8,
            queueing_delay_us: self.delay_us.load(Relaxed),
        }
    }
}
