//! Subscribers and pools.

use dialbook_engine::varint;

use super::{Fields, Sequences};
use crate::codec::{Codec, decode_bits, decode_if, encode_bits, encode_if_some};
use crate::subscribers::{Key, PoolId};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Subscriber {
    /// Sorted by kind, and within a kind in the order given. The record is stored under the first, its *primary key*.
    pub keys: Vec<Key>,
    pub membership: Option<Membership>,
    pub fields: Fields,
    pub sequences: Sequences,
    /// A policy server created it, and no provisioning has changed its profile since.
    pub is_auto_enrolled: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Membership {
    pub pool: PoolId,
    /// The join sequence number: how many members had ever joined the pool before this one.
    pub join_seq: u64,
}

/// What a key is mapped to.
pub enum Entry {
    /// The key is this subscriber's primary key.
    Primary(Subscriber),
    /// The primary key of the subscriber that has this key.
    Alias(Key),
}

impl Subscriber {
    /// Omits the primary key, so that the index can deduplicate subscribers with one key and the same fields.
    #[inline]
    pub fn encode(&self, out: &mut Vec<u8>) {
        let (aliases, has_sequences) = (&self.keys[1..], !self.sequences.is_empty());
        encode_bits(out, [false, self.membership.is_some(), !aliases.is_empty(), has_sequences, self.is_auto_enrolled]);
        encode_if_some(out, &self.membership);
        self.fields.encode(out);
        if has_sequences {
            self.sequences.encode(out);
        }
        if !aliases.is_empty() {
            (aliases.len() as u64).encode(out);
            aliases.iter().for_each(|alias| alias.encode(out));
        }
    }
}

impl Entry {
    #[inline]
    pub fn encode_alias(primary: &Key, out: &mut Vec<u8>) {
        encode_bits(out, [true]);
        primary.encode(out);
    }

    pub fn from_stored(key: &Key, mut bytes: &[u8]) -> Self {
        Self::decode(key, &mut bytes).expect("a stored entry was encoded here and has passed its checksum")
    }

    pub fn into_subscriber(self) -> Option<Subscriber> {
        if let Self::Primary(subscriber) = self { Some(subscriber) } else { None }
    }

    pub fn decode(key: &Key, input: &mut &[u8]) -> Option<Self> {
        let [is_alias, is_member, has_aliases, has_sequences, is_auto_enrolled] = decode_bits(input)?;
        if is_alias {
            return Key::decode(input).map(Self::Alias);
        }
        let (membership, fields) = (decode_if(input, is_member)?, Fields::decode(input)?);
        let sequences = decode_if(input, has_sequences)?.unwrap_or_default();
        let aliases = decode_if(input, has_aliases)?.unwrap_or(0u64);
        let mut keys = Vec::with_capacity(1 + input.len().min(aliases as usize));
        keys.push(key.clone());
        for _ in 0..aliases {
            keys.push(Key::decode(input)?);
        }
        Some(Self::Primary(Subscriber { keys, membership, fields, sequences, is_auto_enrolled }))
    }

    /// Whether a stored entry has no other key and no pool, so that other subscribers are likely to have the same
    /// bytes.
    #[inline]
    pub fn has_only_fields(bytes: &[u8]) -> bool {
        bytes.first().is_some_and(|bits| bits & 0b111 == 0)
    }

    /// A stored subscriber's membership, and the bytes that start with its fields. `None` for an alias.
    #[inline]
    pub fn skim(mut bytes: &[u8]) -> Option<(Option<Membership>, &[u8])> {
        let [is_alias, is_member, _, _, _] = decode_bits(&mut bytes)?;
        if is_alias { None } else { Some((decode_if(&mut bytes, is_member)?, bytes)) }
    }
}

impl Codec for Membership {
    fn encode(&self, out: &mut Vec<u8>) {
        varint::put_bytes(out, self.pool.as_str().as_bytes());
        self.join_seq.encode(out);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        Some(Self { pool: PoolId(String::decode(input)?.into()), join_seq: u64::decode(input)? })
    }
}

/// A pool does not list its members, so its record is the same size however many join. Each member names the pool
/// instead.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Pool {
    pub fields: Fields,
    pub members: u64,
    /// The next member's [`Membership::join_seq`].
    pub next_join_seq: u64,
    pub sequences: Sequences,
}

impl Codec for Pool {
    fn encode(&self, out: &mut Vec<u8>) {
        self.fields.encode(out);
        self.members.encode(out);
        self.next_join_seq.encode(out);
        if !self.sequences.is_empty() {
            self.sequences.encode(out);
        }
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let (fields, members, next_join_seq) = (Fields::decode(input)?, u64::decode(input)?, u64::decode(input)?);
        Some(Self {
            fields,
            members,
            next_join_seq,
            sequences: decode_if(input, !input.is_empty())?.unwrap_or_default(),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::subscribers::records::Value;
    use crate::subscribers::{KeyKind, Name};

    /// The example in `docs/internals/storage.md`.
    #[test]
    fn a_subscriber_has_the_documented_bytes() {
        let keys = vec![KeyKind::Msisdn.parse("447700900123").unwrap(), KeyKind::Imsi.parse("0000000258").unwrap()];
        let text = |text: &str| Value::Text(text.into());
        let fields = Fields(vec![(Name::Tagged(15), text("0")), (Name::Custom("Hue".into()), text("red"))]);
        let subscriber = Subscriber { keys, fields, ..Subscriber::default() };
        let mut bytes = Vec::new();
        subscriber.encode(&mut bytes);
        assert_eq!(bytes, b"\x04\x05\x3c\x010\x00\x03Hue\x03red\x01\xa1\x82\x02");
        assert!(matches!(Entry::from_stored(&subscriber.keys[0], &bytes), Entry::Primary(read) if read == subscriber));
    }
}
