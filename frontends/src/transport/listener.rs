//! Binding a listener, accepting its connections, and giving them to the shards.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::ops::Deref;
use std::os::fd::AsRawFd;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use dialbook_alarms::{Alarm, Event};
use dialbook_engine::runtime::bind_datagrams;
use dialbook_engine::{Handle, Shard};
use rustix::process::{Resource, getrlimit};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::{AbortHandle, JoinSet};
use tokio_rustls::server::TlsStream;
use tokio_util::either::Either;

use super::channel::Channel;
use super::tls::{self, PemError};
use super::{
    ConnectionTable, HandshakePool, Io, ListenerHandle, ListenerKind, ListenerSettings, LoadedSettings, Registration,
};
use crate::admission::overload::LoadMonitor;
use crate::admission::{Access, Client};
use crate::base::Live;
use crate::telemetry::meter::{Count, Counters};

const BACKLOG: i32 = 4096;
/// `accept` fails while the process is out of descriptors, and trying again at once would only spin.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);
/// How often a port that the kernel chose for TCP may turn out to be taken for UDP.
const PORT_TRIES: usize = 16;

/// The highest descriptors are reserved for the log's next segment, checkpoints and backups.
const RESERVED_DESCRIPTORS: u64 = 64;
/// The lowest of those may be used to answer probes. This many may not.
const DESCRIPTORS_KEPT_FROM_PROBES: u64 = 48;
/// Under a lower `ulimit -n`, both shrink in proportion.
const FULL_RESERVE_LIMIT: u64 = 256;
pub(crate) const SHORT_OF_DESCRIPTORS: &str = "the process is short of file descriptors";
/// For an unlimited listener. Beyond this many, the oldest handshake is aborted.
const MAX_HANDSHAKES: usize = 256;
/// The kernel drops a connection whose peer acknowledges nothing for this long, whatever the server is waiting for.
const TCP_USER_TIMEOUT_MS: u32 = 300_000;

/// Plain, or with a TLS handshake that is complete.
pub type Stream = Either<TcpStream, Box<TlsStream<TcpStream>>>;

pub struct Accepted {
    pub stream: Stream,
    pub registration: Registration,
    /// It has a reserved descriptor, and so must be closed soon. Only [`AcceptPolicy::UNLIMITED`] allows that.
    pub is_short_of_descriptors: bool,
}

/// An accepted connection on the shard that serves it.
pub struct ShardConnection {
    pub shard: Rc<Shard>,
    pub io: Rc<dyn Io>,
    pub registration: Registration,
    pub counters: Arc<Counters>,
}

/// Which of the clients in the access list are accepted.
#[derive(Clone, Copy)]
pub struct AcceptPolicy {
    /// For when the settings have no `max_connections`. With `None`, the settings set no limit either.
    pub default_max_connections: Option<usize>,
    /// How many more sockets than that may be open.
    pub spare_sockets: usize,
    /// For a protocol that has its own reply to say that the listener is [closed](super::Closed).
    pub accepts_while_closed: bool,
}

impl AcceptPolicy {
    /// For a listener that must answer probes however many sockets are open. Its caller bounds them.
    pub const UNLIMITED: Self = Self { default_max_connections: None, spare_sockets: 0, accepts_while_closed: false };
}

#[derive(Debug, thiserror::Error)]
pub enum BindError {
    #[error("cannot listen on {address:?} ({name}.listen): {cause}")]
    Socket { name: &'static str, address: String, cause: io::Error },
    #[error("{name}.tls.{key}: {cause}")]
    Tls { name: &'static str, key: &'static str, cause: PemError },
}

/// A listener's sockets, which are bound before the engine starts so that a port in use is reported at once.
pub struct BoundListener {
    pub name: &'static str,
    pub address: SocketAddr,
    settings: LoadedSettings,
    socket: TcpListener,
    udp: Option<UdpSocket>,
}

impl BoundListener {
    pub async fn bind(kind: ListenerKind, settings: &ListenerSettings) -> Result<Self, BindError> {
        let (name, wanted) = (kind.name, kind.address(settings));
        let settings = LoadedSettings::load(name, settings)?;
        let mut tries = 1;
        loop {
            let bound = bind_tcp(&wanted).await;
            let (socket, address) =
                bound.map_err(|cause| BindError::Socket { name, address: wanted.clone(), cause })?;
            match kind.takes_datagrams.then(|| bind_datagrams(address)).transpose() {
                Ok(udp) => return Ok(Self { name, address, settings, socket, udp }),
                Err(cause) if cause.kind() == io::ErrorKind::AddrInUse && tries < PORT_TRIES => tries += 1,
                Err(cause) => return Err(BindError::Socket { name, address: address.to_string(), cause }),
            }
        }
    }

    pub fn start(self, engine: Handle, load_monitor: Arc<LoadMonitor>, handshake_pool: Arc<HandshakePool>) -> Listener {
        let Self { name, address, settings: LoadedSettings { settings, tls }, socket, udp } = self;
        let (settings, tls, connection_table) = (Live::new(settings), Live::new(tls), ConnectionTable::default());
        let handle = ListenerHandle { name, address, settings, connection_table, tls, engine };
        handle.update_alarm();
        Listener {
            counters: handle.connection_table.meter.counters(0),
            handle,
            load_monitor,
            socket,
            udp,
            last_id: 0,
            handshake_pool,
            handshakes: JoinSet::new(),
            unlimited_handshakes: VecDeque::new(),
        }
    }
}

async fn bind_tcp(address: &str) -> io::Result<(TcpListener, SocketAddr)> {
    let socket = TcpListener::bind(address).await?;
    rustix::net::listen(&socket, BACKLOG)?;
    let address = socket.local_addr()?;
    Ok((socket, address))
}

pub struct Listener {
    handle: ListenerHandle,
    load_monitor: Arc<LoadMonitor>,
    socket: TcpListener,
    /// On the same port, if its kind takes datagrams.
    pub udp: Option<UdpSocket>,
    counters: Arc<Counters>,
    last_id: u64,
    handshake_pool: Arc<HandshakePool>,
    /// Each is in the connection table already, so its limit bounds them.
    handshakes: JoinSet<Option<Accepted>>,
    /// Those of an unlimited listener, oldest first.
    unlimited_handshakes: VecDeque<AbortHandle>,
}

impl Deref for Listener {
    type Target = ListenerHandle;

    fn deref(&self) -> &ListenerHandle {
        &self.handle
    }
}

impl Listener {
    /// Gives connections to the shards in turn, until it is dropped. `serve` runs on the connection's shard.
    pub async fn distribute<F: Future<Output = ()> + 'static>(
        mut self,
        policy: AcceptPolicy,
        serve: impl FnOnce(ShardConnection) -> F + Clone + Send + 'static,
    ) -> Infallible {
        let mut next_shard = 0;
        loop {
            let Accepted { stream, registration, .. } = self.accept(policy).await;
            let (serve, counters) = (serve.clone(), self.connection_table.meter.counters(next_shard));
            // This takes it from the control thread's runtime.
            let (stream, tls) = match stream {
                Stream::Left(plain) => (plain.into_std(), None),
                Stream::Right(secured) => {
                    let (plain, session) = secured.into_inner();
                    (plain.into_std(), Some(session))
                }
            };
            let task = async move |shard| match stream.and_then(|stream| Channel::new(stream, tls)) {
                Ok(channel) => serve(ShardConnection { shard, io: Rc::new(channel), registration, counters }).await,
                Err(error) => {
                    tracing::warn!("{} lost {}: {error}", registration.listener, registration.info.client.address);
                }
            };
            drop(self.engine.spawn(next_shard, task));
            next_shard = (next_shard + 1) % self.engine.shards();
        }
    }

    /// The next client that is allowed, is within the limit and has completed any TLS handshake. Others are closed.
    pub async fn accept(&mut self, policy: AcceptPolicy) -> Accepted {
        loop {
            // An aborted handshake keeps its socket until its thread has dropped it.
            let has_room = self.unlimited_handshakes.is_empty() || self.handshakes.len() <= MAX_HANDSHAKES;
            let accepted = tokio::select! {
                Some(accepted) = self.handshakes.join_next() => accepted.ok().flatten(),
                connection = self.socket.accept(), if has_room => match connection {
                    Ok((stream, address)) => self.admit(stream, address, policy),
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

    /// The client's access, or why it is refused.
    fn check(&self, stream: &TcpStream, address: SocketAddr, policy: AcceptPolicy) -> Result<Access, String> {
        let settings = self.settings.get();
        let closed = settings.closed(self.engine.is_active());
        let access = match (closed, settings.allow.rights_of(address.ip())) {
            (Some(_), Some(access)) if policy.accepts_while_closed => access,
            (Some(closed), _) => return Err(closed.reason().into()),
            (None, _) => settings.rights_of(address.ip())?,
        };
        let max_connections = policy.default_max_connections.map(|default| settings.max_connections_or(default));
        if let Some(max) = max_connections.map(|max| max.saturating_add(policy.spare_sockets))
            && self.connection_table.count() >= max
        {
            return Err(format!("{max} sockets are open"));
        }
        let reserved = if max_connections.is_some() { RESERVED_DESCRIPTORS } else { DESCRIPTORS_KEPT_FROM_PROBES };
        if is_reserved(stream, reserved) {
            return Err(SHORT_OF_DESCRIPTORS.into());
        }
        if let Some(closed) = closed {
            // Its protocol will refuse it.
            deny(self.name, address, closed.reason(), &self.counters);
        }
        Ok(access)
    }

    /// `None` if the client is refused, or has a TLS handshake to complete first.
    fn admit(&mut self, stream: TcpStream, address: SocketAddr, policy: AcceptPolicy) -> Option<Accepted> {
        let (name, address, local) = (self.name, canonical(address), canonical(stream.local_addr().ok()?));
        let access =
            self.check(&stream, address, policy).inspect_err(|why| deny(name, address, why, &self.counters)).ok()?;
        _ = stream.set_nodelay(true);
        _ = rustix::net::sockopt::set_tcp_user_timeout(&stream, TCP_USER_TIMEOUT_MS);
        self.last_id += 1;
        let (tls, counters) = (Option::clone(&self.tls.get()), self.counters.clone());
        let client = Client { address, local, access, is_tls: tls.is_some() };
        let registration = self.connection_table.register(name, self.last_id, client, self.load_monitor.clone());
        let is_unlimited = policy.default_max_connections.is_none();
        let is_short_of_descriptors = is_unlimited && is_reserved(&stream, RESERVED_DESCRIPTORS);
        let accepted = move |stream| Some(Accepted { stream, registration, is_short_of_descriptors });
        let Some(acceptor) = tls else { return accepted(Stream::Left(stream)) };
        let handshake = async move {
            let stream = tls::handshake(acceptor, stream).await;
            report_handshake(name, address, stream.as_ref().err(), &counters);
            accepted(Stream::Right(stream.ok()?))
        };
        let handshake = self.handshakes.spawn_on(handshake, self.handshake_pool.next_runtime());
        if is_unlimited {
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
