//! Mutual authentication by a shared secret.
//!
//! ```text
//! client -> server   hello
//! server -> client   hello
//! client -> server   proof
//! server -> client   proof, or zeros if the client's was wrong
//! ```
//!
//! A proof is the HMAC-SHA256 of the prover's side, both hellos and the TLS channel binding. The client proves first,
//! so an unauthenticated client gets nothing to run an offline guessing attack on. Every message has a fixed size.

use aws_lc_rs::{hmac, rand};
use tokio::io::{self, AsyncReadExt, AsyncWriteExt};

use super::transport::{MAGIC, Stream, TLS_ALERT, Transport};
use super::{Endpoint, LinkError};

type Proof = [u8; 32];

#[derive(Clone, Copy)]
pub(crate) enum Side {
    Client = 1,
    Server = 2,
}

struct Hello {
    /// Padded with zeros.
    purpose: [u8; 16],
    version: u16,
    id: u64,
    nonce: [u8; 32],
}

impl Hello {
    fn of(endpoint: &Endpoint) -> io::Result<Self> {
        let mut hello = Self { purpose: [0; 16], version: endpoint.version, id: endpoint.id, nonce: [0; 32] };
        hello.purpose[..endpoint.purpose.len()].copy_from_slice(endpoint.purpose.as_bytes());
        rand::fill(&mut hello.nonce).map_err(|_| io::Error::other("the system gave no random bytes"))?;
        Ok(hello)
    }

    fn to_bytes(&self) -> Vec<u8> {
        [&MAGIC[..], &self.purpose, &self.version.to_be_bytes(), &self.id.to_be_bytes(), &self.nonce].concat()
    }

    async fn read(stream: &mut dyn Stream) -> Result<Self, LinkError> {
        match read(stream).await? {
            [first] if first == TLS_ALERT[0] => return Err(LinkError::PeerHasTls),
            [first] if first == MAGIC[0] && read::<7>(stream).await? == MAGIC[1..] => {}
            _ => return Err(LinkError::WrongProtocol),
        }
        Ok(Self {
            purpose: read(stream).await?,
            version: u16::from_be_bytes(read(stream).await?),
            id: u64::from_be_bytes(read(stream).await?),
            nonce: read(stream).await?,
        })
    }
}

/// Returns the peer's ID.
pub(super) async fn authenticate(endpoint: &Endpoint, side: Side, transport: &mut Transport) -> Result<u64, LinkError> {
    let stream = &mut *transport.stream;
    let ours = Hello::of(endpoint)?;
    let theirs = exchange_hellos(endpoint, side, &ours, stream).await?;
    let (client, server) = match side {
        Side::Client => (&ours, &theirs),
        Side::Server => (&theirs, &ours),
    };
    let key = endpoint.security.secret.key();
    let signed_bytes =
        |prover| [&[prover as u8][..], &client.to_bytes(), &server.to_bytes(), &transport.binding].concat();
    let is_valid = |prover, proof: Proof| hmac::verify(&key, &signed_bytes(prover), &proof).is_ok();
    let own_proof = hmac::sign(&key, &signed_bytes(side));
    let proven = match side {
        Side::Client => {
            write(stream, own_proof.as_ref()).await?;
            is_valid(Side::Server, read(stream).await?)
        }
        Side::Server => {
            let proven = is_valid(Side::Client, read(stream).await?);
            write(stream, if proven { own_proof.as_ref() } else { &[0; size_of::<Proof>()] }).await?;
            proven
        }
    };
    if proven { Ok(theirs.id) } else { Err(LinkError::WrongSecret) }
}

/// Both hellos are sent before either is checked, so that both sides can report a mismatch.
async fn exchange_hellos(
    endpoint: &Endpoint,
    side: Side,
    ours: &Hello,
    stream: &mut dyn Stream,
) -> Result<Hello, LinkError> {
    if let Side::Client = side {
        write(stream, &ours.to_bytes()).await?;
    }
    let theirs = Hello::read(stream).await?;
    if let Side::Server = side {
        write(stream, &ours.to_bytes()).await?;
    }
    if theirs.purpose != ours.purpose {
        let purpose = String::from_utf8_lossy(&theirs.purpose).trim_end_matches('\0').to_owned();
        return Err(LinkError::WrongPurpose { ours: endpoint.purpose, theirs: purpose });
    }
    if theirs.version != ours.version {
        return Err(LinkError::WrongVersion { ours: ours.version, theirs: theirs.version });
    }
    Ok(theirs)
}

async fn read<const N: usize>(stream: &mut dyn Stream) -> io::Result<[u8; N]> {
    let mut bytes = [0; N];
    stream.read_exact(&mut bytes).await?;
    Ok(bytes)
}

async fn write(stream: &mut dyn Stream, bytes: &[u8]) -> io::Result<()> {
    stream.write_all(bytes).await?;
    stream.flush().await
}
