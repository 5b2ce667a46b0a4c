//! Stored records read in place, for lookups that must not allocate.

use std::fmt;

use dialbook_engine::varint::take_bytes;

use super::fields::{ENTITY, ROWS, TEXT, TYPE_BITS};
use super::{Fields, Name};
use crate::codec::{Codec, decode_bits};
use crate::subscribers::Key;

#[derive(Clone, Copy)]
pub enum NameView<'a> {
    Tagged(u8),
    Custom(&'a [u8]),
}

impl<'a> NameView<'a> {
    #[inline]
    fn take(spare_bits: u32, input: &mut &'a [u8]) -> Option<(Self, u64)> {
        let word = u64::decode(input)?;
        let name = match u8::try_from(word >> spare_bits).ok()? {
            0 => Self::Custom(take_bytes(input)?),
            tag => Self::Tagged(tag),
        };
        Some((name, word & ((1 << spare_bits) - 1)))
    }

    #[inline]
    pub fn is(self, name: &Name) -> bool {
        match (self, name) {
            (Self::Tagged(own), Name::Tagged(other)) => own == *other,
            (Self::Custom(own), Name::Custom(other)) => own.eq_ignore_ascii_case(other.as_bytes()),
            _ => false,
        }
    }
}

impl<'a> From<&'a Name> for NameView<'a> {
    #[inline]
    fn from(name: &'a Name) -> Self {
        match name {
            Name::Tagged(tag) => Self::Tagged(*tag),
            Name::Custom(name) => Self::Custom(name.as_bytes()),
        }
    }
}

impl fmt::Display for NameView<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tagged(tag) => write!(f, "with the tag {tag}"),
            Self::Custom(name) => f.write_str(&String::from_utf8_lossy(name)),
        }
    }
}

#[derive(Clone, Copy)]
pub enum ValueView<'a> {
    Text(&'a str),
    Entity(u64),
    Rows(RowsView<'a>),
    Verbatim(&'a str),
}

/// Bytes that start with [`Fields`].
#[derive(Clone, Copy)]
pub struct FieldsView<'a>(&'a [u8]);

impl<'a> FieldsView<'a> {
    #[inline]
    pub fn take(input: &mut &'a [u8]) -> Option<Self> {
        let view = Self(input);
        Fields::skim(input, |_| ()).map(|_| view)
    }

    /// As [`Fields::is_custom`].
    #[inline]
    pub fn is_custom(mut self) -> bool {
        u64::decode(&mut self.0).is_some_and(|head| head & 1 == 1)
    }

    #[inline]
    pub fn items(self) -> impl Iterator<Item = (NameView<'a>, ValueView<'a>)> {
        let mut input = self.0;
        (0..u64::decode(&mut input).unwrap_or(0) >> 1).map_while(move |_| {
            let (name, value_type) = NameView::take(TYPE_BITS, &mut input)?;
            let value = match value_type {
                TEXT => ValueView::Text(take_text(&mut input)?),
                ENTITY => ValueView::Entity(u64::decode(&mut input)?),
                ROWS => ValueView::Rows(RowsView(take_bytes(&mut input)?)),
                _ => ValueView::Verbatim(take_text(&mut input)?),
            };
            Some((name, value))
        })
    }

    #[inline]
    pub fn get(self, name: &Name) -> Option<ValueView<'a>> {
        self.items().find(|(own, _)| own.is(name)).map(|(_, value)| value)
    }
}

#[derive(Clone, Copy)]
pub struct RowsView<'a>(&'a [u8]);

impl<'a> RowsView<'a> {
    pub fn rows(self) -> impl Iterator<Item = RowView<'a>> {
        let mut input = self.0;
        std::iter::from_fn(move || {
            let row = RowView(input);
            (0..u64::decode(&mut input)?).try_for_each(|_| take_cell(&mut input).map(drop))?;
            Some(row)
        })
    }
}

/// Bytes that start with a [`Row`](super::Row).
#[derive(Clone, Copy)]
pub struct RowView<'a>(&'a [u8]);

impl<'a> RowView<'a> {
    pub fn cells(self) -> impl Iterator<Item = (NameView<'a>, &'a str)> + Clone {
        let mut input = self.0;
        (0..u64::decode(&mut input).unwrap_or(0)).map_while(move |_| take_cell(&mut input))
    }

    pub fn get(self, name: &Name) -> Option<&'a str> {
        self.cells().find(|(own, _)| own.is(name)).map(|(_, text)| text)
    }
}

/// An [`Entity`](super::Entity).
pub struct EntityView<'a> {
    pub id: &'a str,
    pub row: RowView<'a>,
}

impl<'a> EntityView<'a> {
    pub fn of(mut bytes: &'a [u8]) -> Option<Self> {
        let (_kind, _destination_type) = (u8::decode(&mut bytes)?, take_bytes(&mut bytes)?);
        Some(Self { id: take_text(&mut bytes)?, row: RowView(bytes) })
    }
}

/// An [`Entry`](super::Entry).
pub enum EntryView<'a> {
    Primary(SubscriberView<'a>),
    Alias(Key),
}

/// A [`Subscriber`](super::Subscriber). A key that is text is the one thing here that is copied.
pub struct SubscriberView<'a> {
    pub primary: Key,
    /// The pool's id, and the subscriber's join sequence number.
    pub membership: Option<(&'a str, u64)>,
    pub is_auto_enrolled: bool,
    pub sequences: SequencesView<'a>,
    pub fields: FieldsView<'a>,
    aliases: &'a [u8],
}

impl<'a> EntryView<'a> {
    #[inline]
    pub fn of(key: &Key, mut bytes: &'a [u8]) -> Option<Self> {
        let [is_alias, is_member, has_aliases, has_sequences, is_auto_enrolled] = decode_bits(&mut bytes)?;
        if is_alias {
            return Key::decode(&mut bytes).map(Self::Alias);
        }
        let membership = if is_member { Some((take_text(&mut bytes)?, u64::decode(&mut bytes)?)) } else { None };
        let fields = FieldsView::take(&mut bytes)?;
        let sequences = SequencesView(if has_sequences { take_bytes(&mut bytes)? } else { &[] });
        let aliases = if has_aliases { bytes } else { &[] };
        Some(Self::Primary(SubscriberView {
            primary: key.clone(),
            membership,
            is_auto_enrolled,
            sequences,
            fields,
            aliases,
        }))
    }
}

impl SubscriberView<'_> {
    #[inline]
    pub fn keys(&self) -> impl Iterator<Item = Key> {
        let mut input = self.aliases;
        let aliases = (0..u64::decode(&mut input).unwrap_or(0)).map_while(move |_| Key::decode(&mut input));
        std::iter::once(self.primary.clone()).chain(aliases)
    }
}

/// A [`Pool`](super::Pool).
pub struct PoolView<'a> {
    pub fields: FieldsView<'a>,
    pub sequences: SequencesView<'a>,
}

impl<'a> PoolView<'a> {
    pub fn of(mut bytes: &'a [u8]) -> Option<Self> {
        let fields = FieldsView::take(&mut bytes)?;
        let (_members, _next_join_seq) = (u64::decode(&mut bytes)?, u64::decode(&mut bytes)?);
        Some(Self { fields, sequences: SequencesView(take_bytes(&mut bytes).unwrap_or_default()) })
    }
}

/// [`Sequences`](super::Sequences).
#[derive(Clone, Copy)]
pub struct SequencesView<'a>(&'a [u8]);

impl SequencesView<'_> {
    /// The sequence number of a document, or with `None` that of the profile.
    #[inline]
    pub fn get(self, document: Option<&Name>) -> u16 {
        let mut input = self.0;
        let of_profile = u64::decode(&mut input);
        let mut of_documents = std::iter::from_fn(|| NameView::take(0, &mut input).zip(u64::decode(&mut input)));
        let number = match document {
            None => of_profile,
            Some(name) => of_documents.find(|((own, _), _)| own.is(name)).map(|(_, number)| number),
        };
        number.unwrap_or(0) as u16
    }
}

#[inline]
fn take_text<'a>(input: &mut &'a [u8]) -> Option<&'a str> {
    str::from_utf8(take_bytes(input)?).ok()
}

fn take_cell<'a>(input: &mut &'a [u8]) -> Option<(NameView<'a>, &'a str)> {
    Some((NameView::take(0, input)?.0, take_text(input)?))
}
