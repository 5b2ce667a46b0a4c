//! The parts of routing entities that depend on the schema.

use super::{Schema, ValueType};
use crate::subscribers::{Entity, EntityKind, EntityName, Row, SubscriberError};

impl EntityName {
    /// The name of a GRN or SPRN.
    pub fn parse(kind: EntityKind, id: &str) -> Result<Self, SubscriberError> {
        ValueType::Reference(kind).check(id).map_err(|_| SubscriberError::InvalidKey)?;
        Ok(Self { kind, destination_type: String::new(), id: id.to_owned() })
    }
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
