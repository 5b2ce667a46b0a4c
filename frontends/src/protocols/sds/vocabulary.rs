//! The names that XML, SOAP and the files have in common.

use dialbook_domain::routing::{AddressKind, DestinationKind};

/// In place of a destination's name, it takes the destination away.
pub const NO_DESTINATION: &str = "none";

#[inline]
pub fn destination_tag(kind: DestinationKind) -> &'static str {
    ["imshss", "ltehss", "pcrf", "ocs", "ofcs", "aaa", "userdef1", "userdef2"][kind as usize]
}

#[inline]
pub fn destination_kind(tag: &str) -> Option<DestinationKind> {
    DestinationKind::ALL.into_iter().find(|&kind| destination_tag(kind) == tag)
}

pub fn address_tag(kind: AddressKind) -> &'static str {
    match kind {
        AddressKind::Imsi => "imsi",
        AddressKind::Msisdn => "msisdn",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Update,
    Delete,
    Read,
}

/// What a request's routes are found by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Keying {
    Address,
    Nai,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Routes(Verb, Keying),
    Start,
    Commit,
    Rollback,
    Block,
}

impl Operation {
    const ALL: [Self; 10] = [
        Self::Routes(Verb::Update, Keying::Address),
        Self::Routes(Verb::Read, Keying::Address),
        Self::Routes(Verb::Delete, Keying::Address),
        Self::Routes(Verb::Update, Keying::Nai),
        Self::Routes(Verb::Read, Keying::Nai),
        Self::Routes(Verb::Delete, Keying::Nai),
        Self::Start,
        Self::Commit,
        Self::Rollback,
        Self::Block,
    ];

    #[inline]
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|operation| operation.name() == name)
    }

    #[inline]
    pub fn name(self) -> &'static str {
        self.names()[0]
    }

    #[inline]
    pub fn xml_reply_name(self) -> &'static str {
        self.names()[1]
    }

    pub fn soap_reply_name(self) -> &'static str {
        self.names()[2]
    }

    /// Whether it needs write access, and the write lock to be free.
    #[inline]
    pub fn writes(self) -> bool {
        matches!(self, Self::Routes(Verb::Update | Verb::Delete, _) | Self::Start | Self::Block)
    }

    #[inline]
    fn names(self) -> &'static [&'static str; 3] {
        macro_rules! names {
            ($name:literal) => {
                &[$name, concat!($name, "Resp"), concat!($name, "Response")]
            };
        }
        match self {
            Self::Routes(Verb::Update, Keying::Address) => names!("updateSubscriber"),
            Self::Routes(Verb::Delete, Keying::Address) => names!("deleteSubscriber"),
            Self::Routes(Verb::Read, Keying::Address) => names!("readSubscriber"),
            Self::Routes(Verb::Update, Keying::Nai) => names!("updateSubscriberNai"),
            Self::Routes(Verb::Delete, Keying::Nai) => names!("deleteSubscriberNai"),
            Self::Routes(Verb::Read, Keying::Nai) => names!("readSubscriberNai"),
            Self::Start => names!("startTransaction"),
            Self::Commit => names!("commit"),
            Self::Rollback => names!("rollback"),
            Self::Block => names!("tx"),
        }
    }
}
