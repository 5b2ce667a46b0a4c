//! The settings of this server's end of a link.

use std::time::Duration;

use super::{Secret, Tls};

#[derive(Clone, Debug)]
pub struct Security {
    pub secret: Secret,
    pub tls: Option<Tls>,
}

/// This server's settings for all its links that have one purpose.
#[derive(Clone, Debug)]
pub struct Endpoint {
    pub security: Security,
    /// Such as `replication`, in at most 16 bytes. Both sides must state the same.
    pub purpose: &'static str,
    /// The protocol version. Both sides must state the same.
    pub version: u16,
    pub id: u64,
    /// Covers connecting, TLS and authentication together.
    pub handshake_timeout: Duration,
    /// The size limit of one message, in either direction.
    pub max_message_bytes: u32,
}
