//! The simulated replacement for `runtime.rs`, with the same names: threads, clocks and connections on one real thread.

pub mod executor;
pub mod machine;
pub mod network;

use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

pub use dialbook_engine::runtime::BootInstant as Instant;
use dialbook_engine::testkit::scheduler::{one_in, random};
use tokio::sync::oneshot;

pub use self::executor::{Sleep, sleep};
use self::executor::{TaskId, ThreadId};
pub use self::network::{Listener, Listener as Socket, Stream};
use crate::link::{Endpoint, Link, LinkError, Side, Transport};

#[derive(Clone)]
pub struct Handle(pub ThreadId);

impl Handle {
    pub fn spawn<F: Future + 'static>(&self, future: F) -> JoinHandle<F::Output> {
        let (report, output) = oneshot::channel();
        JoinHandle { task: executor::spawn(self.0, Box::pin(async move { _ = report.send(future.await) })), output }
    }
}

/// The thread that has opened the folder goes on as the one for replication.
pub fn start<F: Future<Output = ()> + 'static>(
    listener: Socket,
    main: impl FnOnce(Listener) -> F,
) -> io::Result<Handle> {
    spawn(main(listener));
    Ok(Handle(executor::current_thread()))
}

pub fn spawn<F: Future + 'static>(future: F) -> JoinHandle<F::Output> {
    Handle(executor::current_thread()).spawn(future)
}

/// `work` runs in one piece, so it may wait for the disk and the shards, and for no other task.
pub fn spawn_blocking<T: 'static>(work: impl FnOnce() -> T + 'static) -> JoinHandle<T> {
    Handle(executor::new_thread(executor::current_machine())).spawn(async move {
        let output = work();
        catch_up().await;
        output
    })
}

/// Waits until the simulation's clock has reached the time that this task got to by blocking.
pub async fn catch_up() {
    sleep(Duration::from_nanos(1)).await;
}

/// Nothing may depend on how long this takes, so it sometimes outlasts a call to another node.
pub async fn yield_until_idle() {
    let micros = if one_in(4) { random().u64(1..3000) } else { 50 };
    sleep(Duration::from_micros(micros)).await;
}

pub struct JoinHandle<T> {
    task: TaskId,
    output: oneshot::Receiver<T>,
}

#[derive(Debug, thiserror::Error)]
#[error("the task was cancelled")]
pub struct JoinError;

impl JoinError {
    /// A panic ends the simulation.
    pub fn is_panic(&self) -> bool {
        false
    }
}

impl<T> JoinHandle<T> {
    pub fn abort(&self) {
        executor::abort(self.task);
    }
}

impl<T> Future for JoinHandle<T> {
    type Output = Result<T, JoinError>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        Pin::new(&mut self.output).poll(context).map_err(|_| JoinError)
    }
}

pub struct Timeout<F> {
    future: Pin<Box<F>>,
    sleep: Sleep,
}

#[derive(Debug, thiserror::Error)]
#[error("the deadline has passed")]
pub struct Elapsed;

pub fn timeout<F: Future>(duration: Duration, future: F) -> Timeout<F> {
    Timeout { future: Box::pin(future), sleep: sleep(duration) }
}

impl<F: Future> Future for Timeout<F> {
    type Output = Result<F::Output, Elapsed>;

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<Self::Output> {
        match self.future.as_mut().poll(context) {
            Poll::Ready(output) => Poll::Ready(Ok(output)),
            Poll::Pending => Pin::new(&mut self.sleep).poll(context).map(|()| Err(Elapsed)),
        }
    }
}

pub fn random_u64() -> u64 {
    random().u64(..)
}

pub async fn resolve(_address: String) -> Option<SocketAddr> {
    None
}

pub async fn connect(endpoint: &Endpoint, address: &str) -> Result<Link, LinkError> {
    establish(endpoint, Side::Client, network::dial(address)).await
}

pub async fn accept(endpoint: &Endpoint, stream: Stream) -> Result<Link, LinkError> {
    establish(endpoint, Side::Server, async { Ok(stream) }).await
}

async fn establish(
    endpoint: &Endpoint,
    side: Side,
    opening: impl Future<Output = io::Result<Stream>>,
) -> Result<Link, LinkError> {
    let establishing =
        async { endpoint.authenticate(side, Transport { stream: Box::new(opening.await?), binding: [0; 32] }).await };
    let late = |_| LinkError::HandshakeTimeout(endpoint.handshake_timeout);
    timeout(endpoint.handshake_timeout, establishing).await.map_err(late)?
}
