//! The kinds of routing entity.

use crate::codec::byte_codec;

/// The discriminants are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum EntityKind {
    Grn = 0,
    Sprn = 1,
    Destination = 2,
}

byte_codec!(EntityKind);

impl EntityKind {
    pub const ALL: [Self; 3] = [Self::Grn, Self::Sprn, Self::Destination];
}
