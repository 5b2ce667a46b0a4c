//! A profile's fields and documents.

use dialbook_engine::varint;
use dialbook_index::ranges::Properties;

use super::{Name, Row};
use crate::codec::Codec;

pub const SPLIT: Name = Name::Tagged(10);

/// Sorted by name, so that equal profiles have equal encodings. A list has an item for each value, in the list's order.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Fields(pub Vec<(Name, Value)>);

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value {
    Text(String),
    /// An entity's serial number, which stays when the entity is renamed.
    Entity(u64),
    Rows(Vec<Row>),
    Verbatim(String),
}

pub(super) const TYPE_BITS: u32 = 2;
pub(super) const TEXT: u64 = 0;
pub(super) const ENTITY: u64 = 1;
pub(super) const ROWS: u64 = 2;
const VERBATIM: u64 = 3;
const _: () = assert!(VERBATIM < 1 << TYPE_BITS);

impl Fields {
    #[inline]
    pub fn get(&self, name: &Name) -> Option<&Value> {
        self.0.iter().find(|(own, _)| own == name).map(|(_, value)| value)
    }

    pub fn set(&mut self, name: &Name, value: Value) {
        self.remove(name);
        self.0.insert(self.0.partition_point(|(own, _)| own < name), (name.clone(), value));
    }

    pub fn remove(&mut self, name: &Name) -> Option<Value> {
        self.0.extract_if(.., |(own, _)| own == name).last().map(|(_, value)| value)
    }

    /// Whether reading this needs more than the built-in schema: it has a custom name or an opaque document.
    #[inline]
    pub fn is_custom(&self) -> bool {
        self.0.iter().any(|(name, value)| match value {
            Value::Rows(rows) => name.is_custom() || rows.iter().any(Row::has_custom_name),
            Value::Verbatim(_) => true,
            Value::Text(_) | Value::Entity(_) => name.is_custom(),
        })
    }

    /// Reports the entities that stored fields refer to, without decoding the rest. Returns [`Self::is_custom`].
    #[inline]
    pub fn skim(input: &mut &[u8], mut entity: impl FnMut(u64)) -> Option<bool> {
        let head = u64::decode(input)?;
        for _ in 0..head >> 1 {
            match Name::decode_with(TYPE_BITS, input)?.1 {
                ENTITY => entity(u64::decode(input)?),
                _ => _ = varint::take_bytes(input)?,
            }
        }
        Some(head & 1 == 1)
    }
}

impl Codec for Fields {
    fn encode(&self, out: &mut Vec<u8>) {
        ((self.0.len() as u64) << 1 | u64::from(self.is_custom())).encode(out);
        for (name, value) in &self.0 {
            let value_type = match value {
                Value::Text(_) => TEXT,
                Value::Entity(_) => ENTITY,
                Value::Rows(_) => ROWS,
                Value::Verbatim(_) => VERBATIM,
            };
            name.encode_with(value_type, TYPE_BITS, out);
            match value {
                Value::Text(text) | Value::Verbatim(text) => text.encode(out),
                Value::Entity(serial) => serial.encode(out),
                Value::Rows(rows) => {
                    let mut bytes = Vec::new();
                    rows.iter().for_each(|row| row.encode(&mut bytes));
                    varint::put_bytes(out, &bytes);
                }
            }
        }
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let count = u64::decode(input)? >> 1;
        // An item takes at least two bytes, which bounds what a damaged count can reserve.
        let mut items = Vec::with_capacity((input.len() / 2).min(count as usize));
        for _ in 0..count {
            items.push(decode_item(input)?);
        }
        Some(Self(items))
    }
}

fn decode_item(input: &mut &[u8]) -> Option<(Name, Value)> {
    let (name, value_type) = Name::decode_with(TYPE_BITS, input)?;
    let value = match value_type {
        TEXT => Value::Text(String::decode(input)?),
        ENTITY => Value::Entity(u64::decode(input)?),
        ROWS => {
            let mut bytes = varint::take_bytes(input)?;
            let rows = std::iter::from_fn(|| (!bytes.is_empty()).then(|| Row::decode(&mut bytes)));
            Value::Rows(rows.collect::<Option<_>>()?)
        }
        _ => Value::Verbatim(String::decode(input)?),
    };
    Some((name, value))
}

impl Properties for Fields {
    fn agrees_with(&self, other: &Self) -> bool {
        let [own, other] = [self, other].map(|fields| fields.0.iter().filter(|(name, _)| *name != SPLIT));
        own.eq(other)
    }

    /// A range that was entered while splitting was off has no flag, and may be split once it is on.
    fn may_split(&self) -> bool {
        !matches!(self.get(&SPLIT), Some(Value::Text(flag)) if flag.parse() == Ok(0))
    }

    fn set_may_split(&mut self, may_split: bool) {
        self.set(&SPLIT, Value::Text(u8::from(may_split).to_string()));
    }
}
