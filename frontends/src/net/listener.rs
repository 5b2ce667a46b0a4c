//! Accepting connections, and handing them to the shards.

use std::convert::Infallible;
use std::io;
use std::net::SocketAddr;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{Handle, Shard};
use tokio::net::{TcpListener, TcpStream};

use super::{Access, Link, ListenerSettings, Roster, Seat};

const BACKLOG: i32 = 4096;
/// `accept` fails while the process is out of descriptors, and trying again at once would only spin.
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(100);

/// What a listener speaks.
pub trait Protocol: Send + Sync + 'static {
    /// Sockets beyond this many are closed as they arrive.
    fn max_sockets(&self) -> usize;

    /// Converses with one client, on a shard. Afterwards the link sends what is still queued, and closes.
    fn serve(&self, shard: &Rc<Shard>, link: &mut Link) -> impl Future<Output = ()>;
}

#[derive(Clone, Copy, Debug)]
pub struct Client {
    pub address: SocketAddr,
    pub access: Access,
}

pub struct Accepted {
    pub stream: TcpStream,
    pub client: Client,
    pub seat: Seat,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {address:?} ({name}.listen): {cause}")]
pub struct BindError {
    name: &'static str,
    address: String,
    cause: io::Error,
}

pub struct Listener {
    /// Its section of the settings.
    pub name: &'static str,
    pub address: SocketAddr,
    pub settings: ListenerSettings,
    pub roster: Roster,
    socket: TcpListener,
}

impl Listener {
    pub async fn bind(name: &'static str, default_port: u16, settings: &ListenerSettings) -> Result<Self, BindError> {
        let wanted = settings.listen.clone().unwrap_or_else(|| format!("127.0.0.1:{default_port}"));
        let bind = async {
            let socket = TcpListener::bind(&wanted).await?;
            rustix::net::listen(&socket, BACKLOG)?;
            let address = socket.local_addr()?;
            Ok(Self { name, address, settings: settings.clone(), roster: Roster::default(), socket })
        };
        bind.await.map_err(|cause| BindError { name, address: wanted.clone(), cause })
    }

    /// The next client that is allowed and has room. Others are closed without a word.
    pub async fn accept(&self, max_sockets: usize) -> Accepted {
        loop {
            let (stream, mut address) = match self.socket.accept().await {
                Ok(connection) => connection,
                Err(error) => {
                    tracing::warn!("{} cannot accept a connection: {error}", self.name);
                    tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                    continue;
                }
            };
            address.set_ip(address.ip().to_canonical());
            match self.settings.allow.rights_of(address.ip()) {
                None => tracing::warn!("{} refused {address}: it is not in the access list", self.name),
                Some(_) if self.roster.len() >= max_sockets => {
                    tracing::warn!("{} refused {address}: {max_sockets} sockets are open", self.name);
                }
                Some(access) => {
                    return Accepted { stream, client: Client { address, access }, seat: self.roster.seat() };
                }
            }
        }
    }

    /// Serves until it is dropped. Connections outlive that, and are closed through the roster.
    pub async fn serve(self, engine: Handle, protocol: impl Protocol) -> Infallible {
        let (protocol, name, mut turn) = (Arc::new(protocol), self.name, 0);
        loop {
            let Accepted { stream, client, seat } = self.accept(protocol.max_sockets()).await;
            let (protocol, stream) = (protocol.clone(), stream.into_std());
            drop(engine.spawn(turn, async move |shard| {
                match stream.and_then(|stream| Link::open(&shard, stream, client, seat)) {
                    Ok(mut link) => {
                        protocol.serve(&shard, &mut link).await;
                        link.close().await;
                    }
                    Err(error) => tracing::warn!("{name} lost {}: {error}", client.address),
                }
            }));
            turn = (turn + 1) % engine.shards();
        }
    }
}
