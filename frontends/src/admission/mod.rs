//! Whether a client or a request is let in.

mod access;
pub mod overload;

use std::net::SocketAddr;

pub use access::{Access, AccessList};

#[derive(Clone, Copy, Debug)]
pub struct Client {
    pub address: SocketAddr,
    /// The server's end of the connection.
    pub local: SocketAddr,
    pub access: Access,
    pub is_tls: bool,
}
