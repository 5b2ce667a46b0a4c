//! Why a node may answer nothing from its data.

/// While one of these holds, [`Shard::durable`](crate::Shard::durable) confirms nothing. Every reply, export and backup
/// waits for that, so none can show what such a node has in memory.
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
