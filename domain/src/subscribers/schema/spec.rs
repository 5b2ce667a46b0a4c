//! The types that describe a schema.

use std::sync::Arc;

use serde::Deserialize;

use super::ValueType;
use crate::subscribers::{EntityKind, Key, KeyKind, Name, Row, SubscriberError};

pub const BUILT_IN_SCHEMA: &str = include_str!("built_in.toml");

/// Says what is wrong, and where.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct SchemaError(pub(in crate::subscribers) String);

#[derive(Debug)]
pub struct Schema {
    pub subscriber: ProfileSpec,
    pub pool: ProfileSpec,
    /// In the order of [`EntityKind::ALL`].
    pub(super) entity_layouts: [Arc<Layout>; 3],
    /// The stored names of the fields that have a built-in meaning.
    pub(in crate::subscribers) pool_type: Name,
    pub(in crate::subscribers) sprn_type: Name,
}

/// The kind of record that has a profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ProfileHolder {
    Subscriber,
    Pool,
}

#[derive(Debug)]
pub struct ProfileSpec {
    /// In the order that replies list them.
    pub fields: Vec<FieldSpec>,
    pub documents: Vec<DocumentSpec>,
    /// What Diameter Sh calls the fields.
    pub service_indication: Option<String>,
}

/// What a profile is for, as far as defaults and required fields go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ProfileKind {
    /// Pools too.
    Policy,
    Imei,
    ImeiRange,
    NumberRange,
}

#[derive(Debug, PartialEq, Eq)]
pub struct FieldSpec {
    pub name: String,
    pub(in crate::subscribers) stored: Name,
    pub(in crate::subscribers) value_type: ValueType,
    pub(in crate::subscribers) is_list: bool,
    pub(in crate::subscribers) is_required: bool,
    pub(in crate::subscribers) is_updatable: bool,
    pub(in crate::subscribers) default: Option<String>,
    pub(in crate::subscribers) reset: Option<String>,
    pub(in crate::subscribers) applies_to: Vec<ProfileKind>,
}

#[derive(Debug, PartialEq, Eq)]
pub struct DocumentSpec {
    pub name: String,
    pub(in crate::subscribers) stored: Name,
    /// What row and property commands call it.
    pub entity: Option<String>,
    /// What Diameter Sh calls it.
    pub service_indication: Option<String>,
    /// Only an opaque document can be without one.
    pub layout: Option<Arc<Layout>>,
    /// Any well-formed XML is kept as it came.
    pub is_opaque: bool,
}

/// The XML form of a document.
#[derive(Debug, PartialEq, Eq)]
pub struct Layout {
    pub shape: Shape,
    pub root: String,
    pub version: Option<String>,
    /// The element around each row's fields. A record may have them right in its root.
    pub row: Option<String>,
    pub fields: Vec<FieldSpec>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Shape {
    /// Any number of rows, each with its field `name` as an attribute.
    Rows,
    /// Any number of rows with the fields `name` and `value`.
    Properties,
    /// One row at most.
    Record,
    /// The names of routing destinations.
    Destinations,
}

impl Schema {
    #[inline]
    pub fn profile(&self, holder: ProfileHolder) -> &ProfileSpec {
        match holder {
            ProfileHolder::Subscriber => &self.subscriber,
            ProfileHolder::Pool => &self.pool,
        }
    }

    /// The document that row and property commands reach by this name.
    pub fn entity(&self, name: &str) -> Option<(ProfileHolder, &DocumentSpec)> {
        let is_named = |own: &&DocumentSpec| own.entity.as_ref().is_some_and(|own| own.eq_ignore_ascii_case(name));
        ProfileHolder::ALL
            .into_iter()
            .find_map(|holder| Some((holder, self.profile(holder).documents.iter().find(is_named)?)))
    }

    pub fn entity_layout(&self, kind: EntityKind) -> &Layout {
        &self.entity_layouts[kind as usize]
    }
}

/// Every lookup by name here takes any letter case.
impl ProfileSpec {
    #[inline]
    pub fn field(&self, name: &str) -> Option<&FieldSpec> {
        self.fields.iter().find(|field| field.name.eq_ignore_ascii_case(name))
    }

    pub fn document(&self, name: &str) -> Option<&DocumentSpec> {
        self.documents.iter().find(|document| document.name.eq_ignore_ascii_case(name))
    }
}

impl FieldSpec {
    /// The kind of entity that its value is the id of.
    pub fn refers_to(&self) -> Option<EntityKind> {
        match self.value_type {
            ValueType::Reference(kind) => Some(kind),
            _ => None,
        }
    }

    /// Its value in a row.
    pub fn value_in<'r>(&self, row: &'r Row) -> Option<&'r str> {
        row.0.iter().find(|(name, _)| *name == self.stored).map(|(_, value)| value.as_str())
    }

    /// Whether a new profile of this kind must have this field, because it is required or has a default.
    #[inline]
    pub(in crate::subscribers) fn is_needed_in(&self, kind: ProfileKind) -> bool {
        (self.default.is_some() || self.is_required) && self.applies_to.contains(&kind)
    }
}

impl DocumentSpec {
    /// The layout for row commands. Fails for an opaque document.
    pub fn transparent_layout(&self) -> Result<&Layout, SubscriberError> {
        self.layout.as_deref().filter(|_| !self.is_opaque).ok_or(SubscriberError::NotAllowed)
    }
}

impl Layout {
    pub const NAME: &str = "name";
    pub const VALUE: &str = "value";

    pub fn field(&self, name: &str) -> Result<&FieldSpec, SubscriberError> {
        self.fields.iter().find(|field| field.name.eq_ignore_ascii_case(name)).ok_or(SubscriberError::UnknownField)
    }

    /// The field that names a row or property.
    pub fn name_field(&self) -> Option<&FieldSpec> {
        self.field(Self::NAME).ok().filter(|_| matches!(self.shape, Shape::Rows | Shape::Properties))
    }

    pub fn is_resettable(&self) -> bool {
        self.fields.iter().any(|field| field.reset.is_some())
    }

    /// Checks and collects the names and values of a row that is given whole.
    pub fn row<'a>(&self, given: impl IntoIterator<Item = (&'a str, &'a str)>) -> Result<Row, SubscriberError> {
        let mut row = Row::default();
        for (name, value) in given {
            let field = self.field(name)?;
            if field.value_in(&row).is_some() {
                return Err(SubscriberError::WrongCount);
            }
            field.value_type.check(value)?;
            row.0.push((field.stored.clone(), value.to_owned()));
        }
        self.check_complete(&row)?;
        Ok(row)
    }

    /// A row's fields with their values, in the row's order.
    pub fn fields_of<'a>(&'a self, row: &'a Row) -> impl Iterator<Item = (&'a FieldSpec, &'a str)> + Clone {
        let spec = |name: &Name| self.fields.iter().find(|field| field.stored == *name);
        row.0.iter().filter_map(move |(name, value)| Some((spec(name)?, value.as_str())))
    }

    pub(in crate::subscribers) fn check_complete(&self, row: &Row) -> Result<(), SubscriberError> {
        if self.name_field().is_some_and(|name| name.value_in(row).is_none_or(str::is_empty)) {
            Err(SubscriberError::UnnamedRow)
        } else if self.fields.iter().any(|field| field.is_required && field.value_in(row).is_none()) {
            Err(SubscriberError::WrongCount)
        } else {
            Ok(())
        }
    }
}

impl ProfileHolder {
    pub const ALL: [Self; 2] = [Self::Subscriber, Self::Pool];

    /// What requests call it.
    pub fn name(self) -> &'static str {
        ["Subscriber", "Pool"][self as usize]
    }

    /// Takes any letter case.
    #[inline]
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|holder| holder.name().eq_ignore_ascii_case(name))
    }
}

impl ProfileKind {
    pub(in crate::subscribers) fn of_subscriber(keys: &[Key]) -> Self {
        if keys.iter().any(|key| key.kind() == KeyKind::Imei) { Self::Imei } else { Self::Policy }
    }

    pub(in crate::subscribers) fn of_range(bounds: KeyKind) -> Self {
        if bounds == KeyKind::Imei { Self::ImeiRange } else { Self::NumberRange }
    }
}
