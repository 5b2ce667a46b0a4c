//! Accepting connections.

use std::collections::VecDeque;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::ops::Deref;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::Duration;

use dialbook_alarms::{Alarm, Event};
use dialbook_engine::runtime::bind_datagrams;
use rustix::process::{Resource, getrlimit};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio_rustls::server::TlsStream;

use super::tls::{
    PemError, {self},
};
use super::{Checked, ConnectionTable, ListenerHandle, ListenerKind, ListenerSettings, Registration};
use crate::admission::Client;
use crate::admission::overload::LoadMonitor;
use crate::base::Live;
use crate::telemetry::meter::{Count, Counters};

const BACKLOG: i32 = 4096;
/// `accept` fails while the process is out of descriptors, and trying again at once would only spin.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);
/// How often a port that the kernel chose for TCP may turn out to be taken for UDP.
const PORT_TRIES: usize = 16;

/// The highest descriptors are kept from clients, for the log's next segment, checkpoints and backups.
const RESERVED_DESCRIPTORS: u64 = 64;
/// The lowest of those may be used to answer probes. This many may not.
const DESCRIPTORS_KEPT_FROM_PROBES: u64 = 48;
/// Under a lower `ulimit -n`, both shrink in proportion.
const FULL_RESERVE_LIMIT: u64 = 256;
pub(crate) const SHORT_OF_DESCRIPTORS: &str = "the process is short of file descriptors";
/// Of a listener that accepts beyond its limit. The oldest is then given up.
const MAX_HANDSHAKES: usize = 256;
/// The kernel drops a connection whose peer takes nothing for this long, whatever the server is waiting for.
const UNTAKEN_MS: u32 = 300_000;

pub enum Stream {
    Plain(TcpStream),
    /// Past its handshake.
    Tls(Box<TlsStream<TcpStream>>),
}

impl Stream {
    /// Takes it off the control thread.
    pub fn detach(self) -> io::Result<(std::net::TcpStream, Option<rustls::ServerConnection>)> {
        match self {
            Self::Plain(stream) => Ok((stream.into_std()?, None)),
            Self::Tls(stream) => {
                let (stream, session) = stream.into_inner();
                Ok((stream.into_std()?, Some(session)))
            }
        }
    }

    /// Only [`Listener::accept_beyond_limit`] gives such a one, and it is not to be kept for long.
    pub fn is_short_of_descriptors(&self) -> bool {
        match self {
            Self::Plain(stream) => is_reserved(stream, RESERVED_DESCRIPTORS),
            Self::Tls(stream) => is_reserved(stream.get_ref().0, RESERVED_DESCRIPTORS),
        }
    }
}

pub struct Accepted {
    pub stream: Stream,
    pub client: Client,
    pub registration: Registration,
}

#[derive(Debug, thiserror::Error)]
pub enum BindError {
    #[error("cannot listen on {address:?} ({name}.listen): {cause}")]
    Socket { name: &'static str, address: String, cause: io::Error },
    #[error("{name}.tls.{key}: {cause}")]
    Tls { name: &'static str, key: &'static str, cause: PemError },
}

pub struct Listener {
    handle: ListenerHandle,
    load_monitor: Arc<LoadMonitor>,
    socket: TcpListener,
    /// On the same port, if its kind takes datagrams.
    pub udp: Option<UdpSocket>,
    counters: Arc<Counters>,
    last_id: u64,
    /// Whether clients still reach its protocol while it is closed, to be turned away in that protocol's words.
    pub(crate) tells_why_closed: bool,
    /// Each has a seat already, so the roster bounds them.
    handshakes: JoinSet<Option<Accepted>>,
    /// Those of clients that no limit has counted, oldest first.
    unlimited_handshakes: VecDeque<AbortHandle>,
}

impl Deref for Listener {
    type Target = ListenerHandle;

    fn deref(&self) -> &ListenerHandle {
        &self.handle
    }
}

impl Listener {
    pub async fn bind(
        kind: ListenerKind,
        settings: &ListenerSettings,
        load_monitor: Arc<LoadMonitor>,
    ) -> Result<Self, BindError> {
        let mut tries = 1;
        loop {
            let listener = Self::bind_stream(kind, settings, load_monitor.clone()).await?;
            match kind.takes_datagrams.then(|| bind_datagrams(listener.address)).transpose() {
                Ok(udp) => return Ok(Self { udp, ..listener }),
                Err(cause) if cause.kind() == io::ErrorKind::AddrInUse && tries < PORT_TRIES => tries += 1,
                Err(cause) => {
                    return Err(BindError::Socket { name: kind.name, address: listener.address.to_string(), cause });
                }
            }
        }
    }

    async fn bind_stream(
        kind: ListenerKind,
        settings: &ListenerSettings,
        load_monitor: Arc<LoadMonitor>,
    ) -> Result<Self, BindError> {
        let (name, wanted) = (kind.name, kind.address(settings));
        let Checked { settings, tls } = Checked::new(name, settings)?;
        let bind = async {
            let socket = TcpListener::bind(&wanted).await?;
            rustix::net::listen(&socket, BACKLOG)?;
            Ok((socket.local_addr()?, socket))
        };
        let (address, socket) =
            bind.await.map_err(|cause| BindError::Socket { name, address: wanted.clone(), cause })?;
        let (settings, tls, connection_table) = (Live::new(settings), Live::new(tls), ConnectionTable::default());
        let (counters, handle) = (
            connection_table.meter.counters(0),
            ListenerHandle { name, address, settings, connection_table, tls, engine: Arc::default() },
        );
        let (handshakes, unlimited_handshakes) = (JoinSet::new(), VecDeque::new());
        Ok(Self {
            handle,
            load_monitor,
            socket,
            udp: None,
            counters,
            last_id: 0,
            tells_why_closed: false,
            handshakes,
            unlimited_handshakes,
        })
    }

    /// The next client that is allowed, has room and has passed any handshake. Others are closed without a word.
    pub async fn accept(&mut self, max_sockets: impl Fn() -> usize) -> Accepted {
        self.accept_within(|| Some(max_sockets())).await
    }

    /// The same, for a listener that must answer probes however many sockets are open. Its caller bounds them.
    pub async fn accept_beyond_limit(&mut self) -> Accepted {
        self.accept_within(|| None).await
    }

    async fn accept_within(&mut self, max_sockets: impl Fn() -> Option<usize>) -> Accepted {
        loop {
            let accepted = tokio::select! {
                Some(accepted) = self.handshakes.join_next() => accepted.ok().flatten(),
                connection = self.socket.accept() => match connection {
                    Ok((stream, address)) => self.admit(stream, address, max_sockets()),
                    Err(error) => {
                        tracing::warn!("{} cannot accept a connection: {error}", self.name);
                        tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                        None
                    }
                },
            };
            if let Some(accepted) = accepted {
                self.counters.add(Count::Accepted, 1);
                return accepted;
            }
        }
    }

    /// `None` if the client is refused, or has a handshake to pass first.
    fn admit(&mut self, stream: TcpStream, address: SocketAddr, max_sockets: Option<usize>) -> Option<Accepted> {
        let (name, address, local) = (self.name, canonical(address), canonical(stream.local_addr().ok()?));
        let kept = if max_sockets.is_some() { RESERVED_DESCRIPTORS } else { DESCRIPTORS_KEPT_FROM_PROBES };
        let settings = self.settings.get();
        let allowed = settings.allow.rights_of(address.ip());
        let (rights, untold) = match (settings.closed(self.is_active()), allowed) {
            (Some(closed), Some(access)) if self.tells_why_closed => (Ok(access), Some(closed.reason())),
            (Some(closed), _) => (Err(closed.reason()), None),
            (None, _) => (settings.rights_of(address.ip()), None),
        };
        let verdict = match (rights, max_sockets) {
            (Ok(_), Some(max)) if self.connection_table.count() >= max => Err(format!("{max} sockets are open")),
            (Ok(_), _) if is_reserved(&stream, kept) => Err(SHORT_OF_DESCRIPTORS.into()),
            (rights, _) => rights.map_err(String::from),
        };
        let access = verdict.inspect_err(|why| deny(name, address, why, &self.counters)).ok()?;
        if let Some(why) = untold {
            deny(name, address, why, &self.counters);
        }
        _ = stream.set_nodelay(true);
        _ = rustix::net::sockopt::set_tcp_user_timeout(&stream, UNTAKEN_MS);
        self.last_id += 1;
        let (tls, counters) = (Option::clone(&self.tls.get()), self.counters.clone());
        let client = Client { address, local, access, is_tls: tls.is_some() };
        let registration = self.connection_table.register(name, self.last_id, client, self.load_monitor.clone());
        let Some(acceptor) = tls else { return Some(Accepted { stream: Stream::Plain(stream), client, registration }) };
        let handshake = self.handshakes.spawn(async move {
            let stream = tls::shake_hands(acceptor, stream).await;
            report_handshake(name, address, stream.as_ref().err(), &counters);
            Some(Accepted { stream: Stream::Tls(stream.ok()?), client, registration })
        });
        if max_sockets.is_none() {
            self.unlimited_handshakes.retain(|handshake| !handshake.is_finished());
            self.unlimited_handshakes.push_back(handshake);
            if self.unlimited_handshakes.len() > MAX_HANDSHAKES
                && let Some(oldest) = self.unlimited_handshakes.pop_front()
            {
                oldest.abort();
            }
        }
        None
    }
}

pub(crate) fn deny(name: &str, address: SocketAddr, why: &str, counters: &Counters) {
    tracing::warn!("{name} refused {address}: {why}");
    counters.add(Count::Denied, 1);
    Event::ConnectionDenied.note(name, format_args!("{address}: {why}"));
}

fn report_handshake(name: &str, address: SocketAddr, error: Option<&io::Error>, counters: &Counters) {
    let subject = format!("{name} {}", address.ip());
    let Some(error) = error else { return Alarm::ConnectionFailed.clear(&subject) };
    tracing::warn!("{name} refused {address}: the TLS handshake failed: {error}");
    counters.add(Count::HandshakeFailed, 1);
    Alarm::ConnectionFailed.raise(&subject, format_args!("TLS: {error}"));
}

/// The kernel gives out the lowest descriptor that is free, so a high one means that all below it are taken.
fn is_reserved(stream: &TcpStream, kept: u64) -> bool {
    let first_reserved = getrlimit(Resource::Nofile)
        .current
        .map(|limit| limit - kept * limit.min(FULL_RESERVE_LIMIT) / FULL_RESERVE_LIMIT);
    first_reserved.is_some_and(|first| u64::from(stream.as_raw_fd().unsigned_abs()) >= first)
}

/// An IPv4 address as such, even on a socket of IPv6.
fn canonical(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(address.ip().to_canonical());
    address
}
