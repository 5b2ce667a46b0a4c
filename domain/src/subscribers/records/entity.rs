//! The routing entities that subscribers refer to: GRNs, SPRNs and FABR destinations.

use super::Row;
use crate::codec::Codec;
use crate::subscribers::EntityKind;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EntityName {
    pub kind: EntityKind,
    /// Empty except for a destination, which is identified by its type and its id together.
    pub destination_type: String,
    pub id: String,
}

impl EntityName {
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
