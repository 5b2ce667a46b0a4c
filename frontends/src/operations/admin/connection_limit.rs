//! Enforcing `max_connections`, so that neither probes nor working clients are shut out by idle ones.
//!
//! A browser keeps six connections open for each console. So a connection beyond the limit is not refused, but kept for
//! a few seconds as *overflow*. There a probe is answered, and any other request evicts the connection that
//! has been idle longest. HTTP clients expect an idle connection to be closed, and open another.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Extension;
use axum::body::{Body, HttpBody};
use axum::extract::Request;
use axum::http::{HeaderValue, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use parking_lot::Mutex;
use tokio::sync::watch;

use super::DEFAULT_MAX_CONNECTIONS;
use super::connection_state::ConnectionState;
use super::routes::ApiError;
use crate::admission::Client;
use crate::transport::{self, ListenerHandle};

const PROBES: [&str; 3] = ["/healthz", "/readyz", "/active"];
/// Beyond this many, the oldest is dropped.
const MAX_OVERFLOW: usize = 256;
/// The same, while the process is short of file descriptors.
const MAX_OVERFLOW_SHORT_OF_DESCRIPTORS: usize = 8;
const OVERFLOW_TIMEOUT: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Status {
    Admitted,
    Overflow,
    /// It no longer counts against the limit, and may still have the end of a response to send.
    Evicted,
    Dropped,
}

struct Entry {
    status: watch::Sender<Status>,
    /// `None` from the start of a request to the end of its response.
    idle_since: Mutex<Option<Instant>>,
    state: Arc<ConnectionState>,
}

#[derive(Default)]
struct Table {
    admitted: Vec<Arc<Entry>>,
    /// Oldest first, with the evicted.
    overflow: VecDeque<Arc<Entry>>,
}

impl Table {
    fn add_overflow(&mut self, entry: Arc<Entry>, max: usize) {
        self.overflow.push_back(entry);
        for oldest in self.overflow.drain(..self.overflow.len().saturating_sub(max)) {
            oldest.status.send_replace(Status::Dropped);
        }
    }

    fn remove(&mut self, entry: &Arc<Entry>) {
        self.admitted.retain(|other| !Arc::ptr_eq(other, entry));
        self.overflow.retain(|other| !Arc::ptr_eq(other, entry));
    }

    /// False if none is idle.
    fn evict_idlest(&mut self) -> bool {
        let stateless = self.admitted.iter().enumerate().filter(|(_, entry)| entry.state.is_empty());
        let Some((_, at)) = stateless.filter_map(|(at, entry)| Some(((*entry.idle_since.lock())?, at))).min() else {
            return false;
        };
        let idlest = self.admitted.swap_remove(at);
        idlest.status.send_replace(Status::Evicted);
        self.add_overflow(idlest, MAX_OVERFLOW);
        true
    }
}

#[derive(Clone)]
pub struct ConnectionLimit {
    listener: ListenerHandle,
    table: Arc<Mutex<Table>>,
}

impl ConnectionLimit {
    pub fn new(listener: ListenerHandle) -> Self {
        Self { listener, table: Arc::default() }
    }

    pub fn track(
        &self,
        client: Client,
        is_short_of_descriptors: bool,
        state: Arc<ConnectionState>,
    ) -> Arc<TrackedConnection> {
        let mut table = self.table.lock();
        let is_admitted = table.admitted.len() < self.max() && !is_short_of_descriptors;
        let entry = Arc::new(Entry {
            status: watch::Sender::new(if is_admitted { Status::Admitted } else { Status::Overflow }),
            idle_since: Mutex::new(Some(Instant::now())),
            state,
        });
        if is_admitted {
            table.admitted.push(entry.clone());
        } else {
            let max = if is_short_of_descriptors { MAX_OVERFLOW_SHORT_OF_DESCRIPTORS } else { MAX_OVERFLOW };
            table.add_overflow(entry.clone(), max);
        }
        Arc::new(TrackedConnection { limit: self.clone(), entry, client, is_short_of_descriptors })
    }

    fn max(&self) -> usize {
        self.listener.settings.max_connections_or(DEFAULT_MAX_CONNECTIONS)
    }
}

/// One connection's entry in the table, until it is dropped.
pub struct TrackedConnection {
    limit: ConnectionLimit,
    entry: Arc<Entry>,
    client: Client,
    is_short_of_descriptors: bool,
}

impl TrackedConnection {
    /// Returns when the connection is to take no further request.
    pub async fn evicted(&self) {
        _ = self.entry.status.subscribe().wait_for(|&status| status == Status::Evicted).await;
    }

    /// Returns when the connection is to be closed, whatever it is doing.
    pub async fn expired(&self) {
        let mut status = self.entry.status.subscribe();
        loop {
            _ = status.wait_for(|&status| status != Status::Admitted).await;
            let is_decided = |status: &Status| matches!(status, Status::Admitted | Status::Dropped);
            _ = tokio::time::timeout(OVERFLOW_TIMEOUT, status.wait_for(is_decided)).await;
            if self.status() != Status::Admitted {
                break;
            }
        }
        if self.status() != Status::Evicted {
            self.report_refusal();
        }
    }

    fn status(&self) -> Status {
        *self.entry.status.borrow()
    }

    /// Whether it is admitted now.
    fn try_admit(&self) -> bool {
        let mut table = self.limit.table.lock();
        if self.status() == Status::Overflow
            && !self.is_short_of_descriptors
            && (table.admitted.len() < self.limit.max() || table.evict_idlest())
        {
            table.remove(&self.entry);
            table.admitted.push(self.entry.clone());
            self.entry.status.send_replace(Status::Admitted);
        }
        self.status() == Status::Admitted
    }

    /// Returns the reason.
    fn report_refusal(&self) -> String {
        let why = match self.is_short_of_descriptors {
            true => transport::SHORT_OF_DESCRIPTORS.into(),
            false => format!("{} sockets are open", self.limit.max()),
        };
        let listener = &self.limit.listener;
        transport::deny(listener.name, self.client.address, &why, &listener.connection_table.meter.counters(0));
        why
    }
}

impl Drop for TrackedConnection {
    fn drop(&mut self) {
        self.limit.table.lock().remove(&self.entry);
    }
}

/// Runs a request if it is a probe, or if its connection is or can be admitted.
pub async fn admit(Extension(tracked): Extension<Arc<TrackedConnection>>, request: Request, next: Next) -> Response {
    let busy = Busy::new(tracked.entry.clone());
    let mut response = if PROBES.contains(&request.uri().path()) || tracked.try_admit() {
        next.run(request).await
    } else {
        let why = format!("there is no room for this connection: {}", tracked.report_refusal());
        ApiError::unavailable(why).into_response()
    };
    if tracked.status() != Status::Admitted {
        response.headers_mut().insert(header::CONNECTION, HeaderValue::from_static("close"));
    }
    if response.body().size_hint().exact().is_some() {
        return response;
    }
    // An export or a backup goes on long after its route has returned, so its stream keeps the connection busy.
    response.map(|body| {
        Body::from_stream(body.into_data_stream().inspect(move |_| {
            let _busy = &busy;
        }))
    })
}

/// A connection is not idle until this is dropped.
struct Busy(Arc<Entry>);

impl Busy {
    fn new(entry: Arc<Entry>) -> Self {
        *entry.idle_since.lock() = None;
        Self(entry)
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        *self.0.idle_since.lock() = Some(Instant::now());
    }
}
