//! Why a link was not made, or has ended.

use std::io;
use std::time::Duration;

#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("the peer closed the link")]
    Closed,
    #[error(transparent)]
    Io(io::Error),
    #[error("the handshake took more than {0:?}")]
    HandshakeTimeout(Duration),
    #[error("the peer is not a dialbook server's link")]
    WrongProtocol,
    #[error("the peer uses TLS, and this server has no tls setting for the link")]
    PeerHasTls,
    #[error("this server uses TLS, and the peer does not")]
    PeerLacksTls,
    #[error("TLS failed: {0}")]
    Tls(rustls::Error),
    #[error("{0:?} has no host that a certificate could name")]
    BadHost(String),
    #[error("the peer's end is for {theirs:?}, and this one for {ours:?}: check the address")]
    WrongPurpose { ours: &'static str, theirs: String },
    #[error("the peer speaks version {theirs} of the protocol, and this server version {ours}")]
    WrongVersion { ours: u16, theirs: u16 },
    #[error("the peer has another secret")]
    WrongSecret,
    #[error("a message of {bytes} bytes is over the limit of {max_bytes}")]
    TooLarge { bytes: usize, max_bytes: u32 },
    #[error("a message is malformed: {0}")]
    Malformed(#[from] postcard::Error),
}

impl From<io::Error> for LinkError {
    fn from(error: io::Error) -> Self {
        match error.downcast::<rustls::Error>() {
            Ok(error) => Self::Tls(error),
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Self::Closed,
            Err(error) => Self::Io(error),
        }
    }
}
