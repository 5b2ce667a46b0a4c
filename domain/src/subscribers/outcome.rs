//! The results of successful commands.

use super::records::{Fields, Name, Value};
use super::{
    Content, DocumentSpec, Entity, EntityName, FieldSpec, Key, PoolId, PoolSnapshot, ProfileHolder, ProfileKind, Row,
    Schema,
};
use crate::Span;

/// The memory charged for a snapshot. It uses little until writers copy the nodes that it shares with them.
const SNAPSHOT_BYTES: usize = 1 << 20;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    Done,
    /// This many members have left a pool.
    Removed(usize),
    Profile(Profile),
    /// Empty for a pool that is hosted elsewhere, even if the command required a row to exist.
    Rows(Vec<Row>),
    /// The keys of each member, in the order that they joined.
    Members(Vec<Vec<Key>>),
    /// Replaces `Members` for a large pool.
    ManyMembers(Box<PoolSnapshot>),
    Pool(PoolId),
    Entity(Entity),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Owner {
    Subscriber(Vec<Key>),
    Range([Key; 2]),
    Pool(PoolId),
}

/// All that a subscriber, range or pool has, in the schema's order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Profile {
    pub owner: Owner,
    /// A list has an item for each value.
    pub fields: Vec<(&'static FieldSpec, String)>,
    pub documents: Vec<(&'static DocumentSpec, Content)>,
    /// The entities that the fields, and then the documents, refer to.
    pub entities: Vec<Entity>,
}

impl Outcome {
    /// Roughly the memory of those parts that can be large.
    #[inline]
    pub fn weight_bytes(&self) -> usize {
        let of_text = |text: &String| 2 * size_of::<String>() + text.len();
        let of_rows = |rows: &[Row]| rows.iter().flat_map(|row| &row.0).map(|(_, text)| of_text(text)).sum();
        let of_content = |content: &Content| match content {
            Content::Rows(rows) => of_rows(rows),
            Content::Verbatim(text) => of_text(text),
            Content::Destinations(names) => size_of_val(&names[..]),
        };
        match self {
            Self::Profile(Profile { fields, documents, .. }) => {
                fields.iter().map(|(_, text)| of_text(text)).chain(documents.iter().map(|(_, it)| of_content(it))).sum()
            }
            Self::Rows(rows) => of_rows(rows),
            Self::Members(members) => members.iter().map(|keys| size_of_val(&keys[..])).sum(),
            Self::ManyMembers(_) => SNAPSHOT_BYTES,
            Self::Done | Self::Removed(_) | Self::Pool(_) | Self::Entity(_) => 0,
        }
    }
}

impl Owner {
    pub(super) fn range(span: Span) -> Self {
        Self::Range([Key::at(span.first()), Key::at(span.last())])
    }

    /// A subscriber's keys, or a range's bounds.
    pub fn keys(&self) -> &[Key] {
        match self {
            Self::Subscriber(keys) => keys,
            Self::Range(bounds) => bounds,
            Self::Pool(_) => &[],
        }
    }

    fn kind(&self) -> ProfileKind {
        match self {
            Self::Range([first, _]) => ProfileKind::of_range(first.kind),
            _ => ProfileKind::of_subscriber(self.keys()),
        }
    }

    pub fn holder(&self) -> ProfileHolder {
        if matches!(self, Self::Pool(_)) { ProfileHolder::Pool } else { ProfileHolder::Subscriber }
    }
}

impl Profile {
    pub(super) fn new(
        schema: &'static Schema,
        owner: Owner,
        Fields(mut items): Fields,
        entity: impl Fn(u64) -> Option<Entity>,
    ) -> Self {
        let spec = schema.profile(owner.holder());
        let mut profile =
            Self { owner, fields: Vec::with_capacity(items.len()), documents: Vec::new(), entities: Vec::new() };
        // A profile has few of the schema's names, and this rules out most of the others without a search.
        let bit = |name: &Name| if let Name::Tagged(tag) = name { 1u64 << (tag % 64) } else { 1 };
        let present = items.iter().fold(0, |bits, (name, _)| bits | bit(name));
        let mut fields = spec.fields.iter().filter(|field| present & bit(&field.stored) != 0);
        while !items.is_empty()
            && let Some(field) = fields.next()
        {
            for (_, value) in items.extract_if(.., |(name, _)| *name == field.stored) {
                let text = match value {
                    Value::Text(text) => Some(text),
                    Value::Entity(serial) => entity(serial).map(|entity| profile.refer_to(entity).id),
                    Value::Rows(_) | Value::Verbatim(_) => None,
                };
                profile.fields.extend(text.map(|text| (field, text)));
            }
        }
        let mut documents = spec.documents.iter().filter(|document| present & bit(&document.stored) != 0);
        while !items.is_empty()
            && let Some(document) = documents.next()
        {
            let mut destinations = Vec::new();
            for (_, value) in items.extract_if(.., |(name, _)| *name == document.stored) {
                match value {
                    Value::Rows(rows) => profile.documents.push((document, Content::Rows(rows))),
                    Value::Verbatim(text) => profile.documents.push((document, Content::Verbatim(text))),
                    Value::Entity(serial) => destinations.extend(entity(serial).map(|entity| profile.refer_to(entity))),
                    Value::Text(_) => {}
                }
            }
            if !destinations.is_empty() {
                profile.documents.push((document, Content::Destinations(destinations)));
            }
        }
        profile
    }

    fn refer_to(&mut self, entity: Entity) -> EntityName {
        let name = entity.name.clone();
        self.entities.push(entity);
        name
    }

    /// Whether it lacks a field that is required, or has a default, in a new profile of its kind.
    pub fn lacks_a_default(&self, schema: &Schema) -> bool {
        let mut needed =
            schema.profile(self.owner.holder()).fields.iter().filter(|own| own.is_needed_in(self.owner.kind()));
        needed.any(|field| self.values(&field.name).next().is_none())
    }

    /// The values of the field with exactly this name.
    pub fn values(&self, name: &str) -> impl Iterator<Item = &str> {
        self.fields.iter().filter(move |(field, _)| field.name == name).map(|(_, value)| value.as_str())
    }

    pub fn document(&self, name: &str) -> Option<&Content> {
        self.documents.iter().find(|(document, _)| document.name == name).map(|(_, content)| content)
    }
}
