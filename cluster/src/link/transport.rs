//! The connection under a link: TCP, with or without TLS.

use std::sync::Arc;

use rustls::pki_types::ServerName;
use rustls::{ClientConfig, ConnectionCommon, InvalidMessage, ServerConfig};
use tokio::io::{self, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::runtime::Handle;
use tokio::task::JoinSet;
use tokio_rustls::{TlsAcceptor, TlsConnector};

use super::LinkError;

/// The first bytes of a hello.
pub(super) const MAGIC: &[u8; 8] = b"dialbook";
const TLS_HANDSHAKE_RECORD: u8 = 22;
/// A whole record with the fatal alert `unexpected_message`.
pub(super) const TLS_ALERT: [u8; 7] = [21, 3, 3, 0, 2, 2, 10];
const _: () = assert!(MAGIC[0] != TLS_HANDSHAKE_RECORD && MAGIC[0] != TLS_ALERT[0], "one byte tells TLS from a hello");
const EXPORTER_LABEL: &[u8] = b"EXPORTER-dialbook-link";
const MAX_DRAINED_BYTES: u64 = 16 << 10;

/// A node needs both, as it dials and accepts links.
#[derive(Clone, Debug)]
pub struct Tls {
    pub server: Arc<ServerConfig>,
    pub client: Arc<ClientConfig>,
    /// Where handshakes run, if not on the link's own runtime.
    pub handshake_runtime: Option<Handle>,
}

impl Tls {
    async fn run_handshake<T: Send + 'static>(
        &self,
        handshake: impl Future<Output = io::Result<T>> + Send + 'static,
    ) -> io::Result<T> {
        let Some(runtime) = &self.handshake_runtime else { return handshake.await };
        // Dropping the set aborts the task, so the caller's timeout still ends the handshake.
        let mut task = JoinSet::new();
        task.spawn_on(handshake, runtime);
        task.join_next().await.expect("the set has one task")?
    }
}

pub(crate) trait Stream: AsyncRead + AsyncWrite + Send + Sync + Unpin {}

impl<T: AsyncRead + AsyncWrite + Send + Sync + Unpin> Stream for T {}

pub(crate) struct Transport {
    pub stream: Box<dyn Stream>,
    /// The TLS channel binding. It is unique to one TLS session, so a proof that covers it can't be relayed. Zeros
    /// without TLS.
    pub binding: [u8; 32],
}

pub(super) async fn dial(address: &str, tls: Option<&Tls>) -> Result<Transport, LinkError> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    let Some(tls) = tls else { return Ok(plain(stream)) };
    let connected = tls.run_handshake(TlsConnector::from(tls.client.clone()).connect(host_of(address)?, stream)).await;
    let stream = connected.map_err(|error| match error.into() {
        LinkError::Tls(rustls::Error::InvalidMessage(InvalidMessage::InvalidContentType)) => LinkError::PeerLacksTls,
        error => error,
    })?;
    Ok(Transport { binding: binding_of(stream.get_ref().1)?, stream: Box::new(stream) })
}

pub(super) async fn accept(stream: TcpStream, tls: Option<&Tls>) -> Result<Transport, LinkError> {
    stream.set_nodelay(true)?;
    let mut first = [0];
    if stream.peek(&mut first).await? == 0 {
        return Err(LinkError::Closed);
    }
    match (tls, first[0] == TLS_HANDSHAKE_RECORD) {
        (None, false) => Ok(plain(stream)),
        (None, true) => reject(stream, MAGIC, LinkError::PeerHasTls).await,
        (Some(_), false) => reject(stream, &TLS_ALERT, LinkError::PeerLacksTls).await,
        (Some(tls), true) => {
            let stream = tls.run_handshake(TlsAcceptor::from(tls.server.clone()).accept(stream)).await?;
            Ok(Transport { binding: binding_of(stream.get_ref().1)?, stream: Box::new(stream) })
        }
    }
}

/// Sends a sample of the protocol that is expected here, so that the client can log the cause too.
async fn reject(mut stream: TcpStream, sample: &[u8], cause: LinkError) -> Result<Transport, LinkError> {
    // Closing with unread bytes would reset the connection, and might lose the sample.
    if stream.write_all(sample).await.is_ok() && stream.shutdown().await.is_ok() {
        let _ = io::copy(&mut stream.take(MAX_DRAINED_BYTES), &mut io::sink()).await;
    }
    Err(cause)
}

fn plain(stream: TcpStream) -> Transport {
    Transport { stream: Box::new(stream), binding: [0; 32] }
}

fn binding_of<Data>(session: &ConnectionCommon<Data>) -> Result<[u8; 32], LinkError> {
    session.export_keying_material([0; 32], EXPORTER_LABEL, None).map_err(LinkError::Tls)
}

fn host_of(address: &str) -> Result<ServerName<'static>, LinkError> {
    let host = address.rsplit_once(':').map_or(address, |(host, _port)| host).trim_matches(['[', ']']);
    ServerName::try_from(host.to_owned()).map_err(|_| LinkError::BadHost(address.to_owned()))
}
