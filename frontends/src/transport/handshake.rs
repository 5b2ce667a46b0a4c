//! The threads that run TLS handshakes, whose public-key operations would stall the control thread or a shard.

use std::future::pending;
use std::num::NonZeroUsize;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::{io, thread};

use tokio::runtime::{Builder, Handle};

const CORES_PER_THREAD: usize = 4;
const MAX_THREADS: usize = 4;

/// Its threads only compute. A socket stays registered with the runtime that accepted it, which wakes them.
pub struct HandshakePool {
    runtimes: Vec<Handle>,
    next: AtomicUsize,
}

impl HandshakePool {
    /// The threads run until the process ends.
    pub fn start() -> io::Result<Self> {
        let cores = thread::available_parallelism().map_or(1, NonZeroUsize::get);
        let mut runtimes = Vec::new();
        for number in 0..cores.div_ceil(CORES_PER_THREAD).min(MAX_THREADS) {
            let runtime = Builder::new_current_thread().enable_time().build()?;
            runtimes.push(runtime.handle().clone());
            thread::Builder::new().name(format!("tls-{number}")).spawn(move || runtime.block_on(pending::<()>()))?;
        }
        Ok(Self { runtimes, next: AtomicUsize::new(0) })
    }

    /// Each thread's in turn.
    pub fn next_runtime(&self) -> &Handle {
        &self.runtimes[self.next.fetch_add(1, Relaxed) % self.runtimes.len()]
    }
}
