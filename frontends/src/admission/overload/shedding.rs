//! Which requests are refused, and when.

use serde::Serialize;

/// Of a memory alarm, or of congestion, where these are the levels 0 to 3.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Severity {
    #[default]
    None,
    Minor,
    Major,
    Critical,
}

impl Severity {
    pub(super) const ALL: [Self; 4] = [Self::None, Self::Minor, Self::Major, Self::Critical];

    pub(super) fn word(self) -> &'static str {
        ["no", "minor", "major", "critical"][self as usize]
    }
}

/// Why a request is refused without being run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Overload {
    Congestion,
    MemoryFull,
}

impl Overload {
    pub fn reason(self) -> &'static str {
        match self {
            Self::Congestion => "The server is congested",
            Self::MemoryFull => "The server's memory is full",
        }
    }
}

/// What a request asks of the server. The order of shedding is UDR's, for every interface.
#[derive(Clone, Copy, Debug)]
pub struct SheddingClass {
    shed_from: Severity,
    may_grow: bool,
}

impl SheddingClass {
    pub const READ: Self = Self { shed_from: Severity::Minor, may_grow: false };
    pub const INSERT: Self = Self { shed_from: Severity::Critical, may_grow: true };
    pub const DELETE: Self = Self { shed_from: Severity::Critical, may_grow: false };

    /// An update, an operation or a block of requests.
    pub const fn update(may_grow: bool) -> Self {
        Self { shed_from: Severity::Major, may_grow }
    }
}

/// The state of the server at one moment. A connection takes it once for all that arrives together.
#[derive(Clone, Copy, Debug, Default)]
pub struct LoadState {
    pub memory: Severity,
    pub congestion: Severity,
}

impl LoadState {
    /// A server that is not overloaded does not look at the request.
    #[inline]
    pub fn admit(self, shedding_class: impl FnOnce() -> SheddingClass) -> Result<(), Overload> {
        if self.congestion == Severity::None && self.memory != Severity::Critical {
            return Ok(());
        }
        match shedding_class() {
            SheddingClass { shed_from, .. } if self.congestion >= shed_from => Err(Overload::Congestion),
            SheddingClass { may_grow: true, .. } if self.memory == Severity::Critical => Err(Overload::MemoryFull),
            _ => Ok(()),
        }
    }

    /// For an import, which waits out congestion and is not refused for it.
    pub fn of_memory(self) -> Self {
        Self { congestion: Severity::None, ..self }
    }
}
