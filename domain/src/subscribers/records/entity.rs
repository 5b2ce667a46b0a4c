//! The routing entities that subscribers refer to: GRNs, SPRNs and FABR destinations.

use super::Row;
use crate::codec::{Codec, byte_codec};
use crate::subscribers::schema::ValueType;
use crate::subscribers::{Schema, SubscriberError};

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

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EntityName {
    pub kind: EntityKind,
    /// Empty but for a destination, which is known by its type and its id together.
    pub destination_type: String,
    pub id: String,
}

impl EntityName {
    /// The name of a GRN or SPRN.
    pub fn parse(kind: EntityKind, id: &str) -> Result<Self, SubscriberError> {
        ValueType::Reference(kind).check(id).map_err(|_| SubscriberError::InvalidKey)?;
        Ok(Self { kind, destination_type: String::new(), id: id.to_owned() })
    }

    pub fn of_destination(destination_type: &str, id: &str) -> Self {
        Self { kind: EntityKind::Destination, destination_type: destination_type.to_owned(), id: id.to_owned() }
    }

    /// Its key in the table of names. The length keeps the two parts apart.
    pub(in crate::subscribers) fn text(&self) -> String {
        format!("{}{}:{}{}", self.kind as u8, self.destination_type.len(), self.destination_type, self.id)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Entity {
    pub name: EntityName,
    pub row: Row,
}

impl Entity {
    /// A destination's name is part of its row.
    pub fn destination(schema: &Schema, row: Row) -> Result<Self, SubscriberError> {
        let part = |name| {
            schema.entity_layout(EntityKind::Destination).field(name)?.value_in(&row).ok_or(SubscriberError::Incomplete)
        };
        Ok(Self { name: EntityName::of_destination(part("type")?, part("name")?), row })
    }

    /// Whether this is an SPRN of type RN.
    pub fn is_rn(&self, schema: &Schema) -> bool {
        self.row.0.iter().any(|(name, value)| *name == schema.sprn_type && value.eq_ignore_ascii_case("RN"))
    }
}

impl Codec for Entity {
    fn encode(&self, out: &mut Vec<u8>) {
        self.name.kind.encode(out);
        self.name.destination_type.encode(out);
        self.name.id.encode(out);
        self.row.encode(out);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let kind = EntityKind::decode(input)?;
        let name = EntityName { kind, destination_type: String::decode(input)?, id: String::decode(input)? };
        Some(Self { name, row: Row::decode(input)? })
    }
}
