//! What a listener has to know of its protocol.

use super::ListenerSettings;

#[derive(Clone, Copy)]
pub struct ListenerKind {
    /// Its section of the settings, and its name in the ready line, the metrics and the logs.
    pub name: &'static str,
    pub default_port: u16,
    pub default_tls_port: u16,
    /// Whether it has a UDP socket too, on the same port.
    pub takes_datagrams: bool,
    /// Whether the top-level `connections_allowed` is for it.
    pub is_provisioning: bool,
    /// What it offers in a TLS handshake.
    pub alpn: &'static [&'static str],
    /// The protocol's own keys that change only at a restart.
    pub fixed_keys: &'static [&'static str],
}

impl ListenerKind {
    pub const fn new(name: &'static str, default_port: u16) -> Self {
        let (takes_datagrams, is_provisioning) = (false, false);
        Self {
            name,
            default_port,
            default_tls_port: default_port,
            takes_datagrams,
            is_provisioning,
            alpn: &[],
            fixed_keys: &[],
        }
    }

    pub const fn provisioning(name: &'static str, default_port: u16) -> Self {
        Self { is_provisioning: true, ..Self::new(name, default_port) }
    }

    /// `HOST:PORT`.
    pub fn address(&self, settings: &ListenerSettings) -> String {
        let port = if settings.has_tls() { self.default_tls_port } else { self.default_port };
        settings.listen.clone().unwrap_or_else(|| format!("127.0.0.1:{port}"))
    }
}
