//! Why a server refuses writes, or reads too.

/// Why a request was refused, regardless of its content.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}", self.reason())]
pub enum Unwritable {
    /// The disk is full. Writes resume when space is freed.
    Full,
    /// The disk has failed. Writes are refused until a restart.
    Failed,
    /// Another server of the cluster takes the writes.
    Standby,
    /// Too few servers are reachable to give a write the configured durability.
    Degraded,
    /// The write was accepted, but the cluster may or may not keep it.
    Unconfirmed,
    /// Reads are refused too. The client should ask another server.
    Unready(Unready),
}

impl Unwritable {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Full => "The server's disk is full",
            Self::Failed => "The server's disk has failed",
            Self::Standby => "This server is a standby",
            Self::Degraded => "Durability is degraded, as too few servers are in reach",
            Self::Unconfirmed => "Durability was not confirmed in time, so the outcome is unknown",
            Self::Unready(why) => why.reason(),
        }
    }
}

/// Why a server must not answer from its data.
///
/// While one of these holds, [`Shard::durable`](crate::Shard::durable) confirms nothing. Every reply, export and backup
/// waits for that, so none can show what such a server has in memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unready {
    /// It has not had the cluster's data yet.
    Loading,
    /// It has writes that the cluster lacks.
    Fenced,
    /// It is no longer a member.
    Removed,
    /// It has been out of touch for longer than is allowed.
    Stale,
}

impl Unready {
    pub(crate) const ALL: [Self; 4] = [Self::Loading, Self::Fenced, Self::Removed, Self::Stale];

    pub fn reason(self) -> &'static str {
        match self {
            Self::Loading => "This server does not have the cluster's data yet",
            Self::Fenced => "This server is fenced off from its cluster",
            Self::Removed => "This server has been removed from its cluster",
            Self::Stale => "This server has been out of touch with its cluster for too long",
        }
    }
}
