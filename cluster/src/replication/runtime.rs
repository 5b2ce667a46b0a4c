//! All that replication asks of its machine besides the disk: time, tasks, randomness and connections.
//!
//! The rest of replication gets them only from here, so that the simulation can replace them. It may also use
//! `tokio::sync` and a biased `select!`, which need no runtime.

use std::io;
use std::net::SocketAddr;

pub use std::net::TcpListener as Socket;

pub use dialbook_engine::runtime::BootInstant as Instant;
pub use tokio::net::TcpListener as Listener;
pub use tokio::runtime::Handle;
pub use tokio::task::{JoinError, JoinHandle, spawn, spawn_blocking};
pub use tokio::time::error::Elapsed;
pub use tokio::time::{Sleep, Timeout, sleep, timeout};

use crate::link::{Endpoint, Link, LinkError};

/// Runs `main`, and the tasks that it spawns, on a thread of their own.
pub fn start<F: Future<Output = ()>>(
    listener: Socket,
    main: impl FnOnce(Listener) -> F + Send + 'static,
) -> io::Result<Handle> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    listener.set_nonblocking(true)?;
    let listener = {
        let _context = runtime.enter();
        Listener::from_std(listener)?
    };
    let handle = runtime.handle().clone();
    std::thread::Builder::new().name("replication".into()).spawn(move || runtime.block_on(main(listener)))?;
    Ok(handle)
}

/// Lets the thread's other tasks run first, and those that they wake.
pub async fn yield_until_idle() {
    // tokio resumes a task that has yielded when it next polls for I/O, which is once its run queue is empty.
    tokio::task::yield_now().await;
}

pub fn random_u64() -> u64 {
    let mut bytes = [0; 8];
    aws_lc_rs::rand::fill(&mut bytes).expect("the system has randomness");
    u64::from_le_bytes(bytes)
}

pub async fn resolve(address: String) -> Option<SocketAddr> {
    tokio::net::lookup_host(address).await.ok()?.next()
}

pub async fn connect(endpoint: &Endpoint, address: &str) -> Result<Link, LinkError> {
    endpoint.connect(address).await
}

pub type Stream = tokio::net::TcpStream;

pub async fn accept(endpoint: &Endpoint, stream: Stream) -> Result<Link, LinkError> {
    endpoint.accept(stream).await
}
