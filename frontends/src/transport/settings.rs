//! The settings that every listener has.

use std::net::IpAddr;
use std::num::{NonZeroU32, NonZeroUsize};
use std::time::Duration;

use serde::Deserialize;

use super::tls::TlsSettings;
use crate::admission::{Access, AccessList};
use crate::base::Live;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct ListenerSettings {
    /// `HOST:PORT`. Without it, the protocol's port on loopback.
    pub listen: Option<String>,
    pub max_connections: Option<NonZeroUsize>,
    /// 0 turns it off.
    #[serde(rename = "idle_timeout")]
    idle_timeout_s: Option<u32>,
    pub allow: AccessList,
    /// The default is true.
    pub connections_allowed: Option<bool>,
    pub tls: Option<TlsSettings>,
    on_standby: OnStandby,
}

/// What a node that is not the active one does with clients.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
enum OnStandby {
    #[default]
    Serve,
    Refuse,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Closed {
    Disabled,
    Standby,
}

impl Closed {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Disabled => "connections are not allowed",
            Self::Standby => "connections to a standby are not allowed",
        }
    }
}

impl ListenerSettings {
    pub fn idle_timeout_or(&self, default_s: u32) -> Option<Duration> {
        NonZeroU32::new(self.idle_timeout_s.unwrap_or(default_s))
            .map(|seconds| Duration::from_secs(seconds.get().into()))
    }

    pub fn has_tls(&self) -> bool {
        self.tls.is_some()
    }

    pub fn max_connections_or(&self, default: usize) -> usize {
        self.max_connections.map_or(default, NonZeroUsize::get)
    }

    pub fn allows_connections(&self) -> bool {
        self.connections_allowed != Some(false)
    }

    pub fn refuses_standby(&self) -> bool {
        self.on_standby == OnStandby::Refuse
    }

    /// Why it accepts no client at all.
    pub fn closed(&self, is_active: bool) -> Option<Closed> {
        if !self.allows_connections() {
            Some(Closed::Disabled)
        } else {
            (self.refuses_standby() && !is_active).then_some(Closed::Standby)
        }
    }

    /// The address's access, or why it has none.
    pub fn rights_of(&self, address: IpAddr) -> Result<Access, &'static str> {
        match self.allow.rights_of(address) {
            _ if !self.allows_connections() => Err(Closed::Disabled.reason()),
            rights => rights.ok_or("it is not in the access list"),
        }
    }
}

impl Live<ListenerSettings> {
    pub fn idle_timeout_or(&self, default_s: u32) -> Option<Duration> {
        self.get().idle_timeout_or(default_s)
    }

    pub fn max_connections_or(&self, default: usize) -> usize {
        self.get().max_connections_or(default)
    }
}
