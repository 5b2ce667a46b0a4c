//! The messages that a pool's host and guests exchange, and the state that each stores.

use serde::{Deserialize, Serialize};

use crate::codec::{Codec, decode_bits, encode_bits};
use crate::subscribers::PoolId;

/// A guest's request to the host.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub pool: PoolId,
    /// The permits that it needs for its members and for those about to join. `None` if it no longer has the pool.
    pub(in crate::subscribers) wanted: Option<u64>,
    /// The grant that the guest has on disk.
    pub(in crate::subscribers) stored_grant: Grant,
}

/// The host's answer to one guest: the pool's type, and the guest's permits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Grant {
    /// The host has not been heard from, or has no such pool.
    #[default]
    Unknown,
    /// `limit` is the most members that this guest could have, given those of the other instances.
    Basic {
        permits: u64,
        limit: u64,
    },
    Enterprise {
        permits: u64,
    },
}

impl Grant {
    pub fn permits(self) -> u64 {
        match self {
            Self::Unknown => 0,
            Self::Basic { permits, .. } | Self::Enterprise { permits } => permits,
        }
    }
}

/// A guest's record of a pool.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct GuestState {
    pub host: u64,
    /// The host's count of the permits that this guest needs may be out of date.
    pub is_dirty: bool,
    pub grant: Grant,
    /// Members with a lower join sequence number have permits.
    pub first_pending_seq: u64,
}

/// The host's record of one guest of a pool.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Allocation {
    pub guest: u64,
    /// The guest has not yet confirmed that it has stored the current grant.
    pub is_dirty: bool,
    pub permits: u64,
}

/// Sorted by guest.
#[derive(Debug, Default)]
pub struct Allocations(pub Vec<Allocation>);

impl Codec for Grant {
    fn encode(&self, out: &mut Vec<u8>) {
        let words: &[u64] = match *self {
            Self::Unknown => &[0],
            Self::Basic { permits, limit } => &[1, permits, limit],
            Self::Enterprise { permits } => &[2, permits],
        };
        words.iter().for_each(|word| word.encode(out));
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        Some(match u64::decode(input)? {
            0 => Self::Unknown,
            1 => Self::Basic { permits: u64::decode(input)?, limit: u64::decode(input)? },
            2 => Self::Enterprise { permits: u64::decode(input)? },
            _ => return None,
        })
    }
}

impl Codec for GuestState {
    fn encode(&self, out: &mut Vec<u8>) {
        encode_bits(out, [self.is_dirty]);
        self.host.encode(out);
        self.grant.encode(out);
        self.first_pending_seq.encode(out);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let ([is_dirty], host) = (decode_bits(input)?, u64::decode(input)?);
        Some(Self { host, is_dirty, grant: Grant::decode(input)?, first_pending_seq: u64::decode(input)? })
    }
}

impl Codec for Allocations {
    fn encode(&self, out: &mut Vec<u8>) {
        (self.0.len() as u64).encode(out);
        for allocation in &self.0 {
            encode_bits(out, [allocation.is_dirty]);
            allocation.guest.encode(out);
            allocation.permits.encode(out);
        }
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let allocations = (0..u64::decode(input)?).map(|_| {
            let [is_dirty] = decode_bits(input)?;
            Some(Allocation { is_dirty, guest: u64::decode(input)?, permits: u64::decode(input)? })
        });
        allocations.collect::<Option<_>>().map(Self)
    }
}
