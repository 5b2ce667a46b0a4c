//! An authenticated link between two dialbook servers, on tokio.
//!
//! Each side proves that it has the shared secret, and learns the other's ID. Then either may send messages. Only the
//! handshake has a timeout here: how long a message may take is for the caller to say.

mod endpoint;
mod error;
mod handshake;
mod messages;
mod secret;
#[cfg(test)]
mod tests;
mod transport;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::net::TcpStream;
use tokio::time::timeout;

pub use endpoint::{Endpoint, Security};
pub use error::LinkError;
pub(crate) use handshake::Side;
pub use messages::{Reader, Writer};
pub use secret::{Secret, SecretError};
pub use transport::Tls;
pub(crate) use transport::Transport;

impl Endpoint {
    /// `address` is `HOST:PORT`, and the host may be a name.
    pub async fn connect(&self, address: &str) -> Result<Link, LinkError> {
        self.establish(Side::Client, transport::dial(address, self.security.tls.as_ref())).await
    }

    pub async fn accept(&self, stream: TcpStream) -> Result<Link, LinkError> {
        self.establish(Side::Server, transport::accept(stream, self.security.tls.as_ref())).await
    }

    async fn establish(
        &self,
        side: Side,
        opening: impl Future<Output = Result<Transport, LinkError>>,
    ) -> Result<Link, LinkError> {
        let establishing = async { self.authenticate(side, opening.await?).await };
        let late = |_| LinkError::HandshakeTimeout(self.handshake_timeout);
        timeout(self.handshake_timeout, establishing).await.map_err(late)?
    }

    pub(crate) async fn authenticate(&self, side: Side, mut transport: Transport) -> Result<Link, LinkError> {
        let peer_id = handshake::authenticate(self, side, &mut transport).await?;
        let (reader, writer) = messages::split(transport.stream, self.max_message_bytes);
        Ok(Link { peer_id, reader, writer })
    }
}

/// A link must be dropped after an error, and after a send or a receive that was cancelled.
pub struct Link {
    peer_id: u64,
    reader: Reader,
    writer: Writer,
}

impl Link {
    /// The ID that the other side stated. Whether it is the one expected is for the caller to check.
    pub fn peer_id(&self) -> u64 {
        self.peer_id
    }

    pub async fn send<T: Serialize + ?Sized>(&mut self, message: &T) -> Result<(), LinkError> {
        self.writer.send(message).await
    }

    pub async fn send_bytes(&mut self, message: &[u8]) -> Result<(), LinkError> {
        self.writer.send_bytes(message).await
    }

    pub async fn receive<T: DeserializeOwned>(&mut self) -> Result<T, LinkError> {
        self.reader.receive().await
    }

    pub async fn receive_bytes(&mut self) -> Result<Vec<u8>, LinkError> {
        self.reader.receive_bytes().await
    }

    /// The connection closes when both halves are dropped.
    pub fn split(self) -> (Reader, Writer) {
        (self.reader, self.writer)
    }
}
