//! Finding stored data that a changed schema has no place for.

use std::collections::BTreeSet;

use dialbook_engine::Store;

use super::{entities, pools, subscribers};
use crate::subscribers::records::{Fields, Value};
use crate::subscribers::tables::CUSTOM_RECORDS;
use crate::subscribers::{Holder, Layout, Name, Row, Schema, SchemaError};
use crate::{Span, stored_ranges};

/// Refuses a schema that would hide something that is stored, and names each such thing.
pub fn check_readable(store: &Store, schema: &Schema) -> Result<(), SchemaError> {
    // No schema can take away what is built in, so most stores need no walk.
    if store.references(CUSTOM_RECORDS, 0) == 0 {
        return Ok(());
    }
    let mut orphans = Orphans { schema, found: BTreeSet::new() };
    subscribers(store).for_each(|subscriber| orphans.look_at(Holder::Subscriber, &subscriber.fields));
    stored_ranges::scan(store, Span::ALL).for_each(|piece| orphans.look_at(Holder::Subscriber, &piece.value));
    pools(store).for_each(|(_, pool)| orphans.look_at(Holder::Pool, &pool.fields));
    for entity in entities(store) {
        let layout = schema.entity_layout(entity.name.kind);
        orphans.look_at_row(&layout.root, layout, &entity.row);
    }
    if orphans.found.is_empty() {
        return Ok(());
    }
    Err(SchemaError(format!(
        "the schema would orphan stored data: {}. Start with the schema as it was, and delete that data first",
        Vec::from_iter(orphans.found).join("; ")
    )))
}

struct Orphans<'a> {
    schema: &'a Schema,
    found: BTreeSet<String>,
}

impl Orphans<'_> {
    fn look_at(&mut self, holder: Holder, fields: &Fields) {
        let (spec, whose) = (self.schema.profile(holder), if holder == Holder::Pool { "pool" } else { "subscriber" });
        for (name, value) in &fields.0 {
            let document = spec.documents.iter().find(|document| document.stored == *name);
            let fault = match (value, document) {
                (Value::Entity(_), _) => continue,
                (Value::Text(_), _) if spec.fields.iter().any(|field| field.stored == *name) => continue,
                (Value::Text(_), _) => format!("field {} is not defined", spelling(name)),
                (_, None) => format!("document {} is not defined", spelling(name)),
                (Value::Verbatim(_), Some(document)) if document.is_opaque => continue,
                (Value::Verbatim(_), Some(document)) => format!("document {} is no longer opaque", document.name),
                (Value::Rows(rows), Some(document)) => {
                    if let Some(layout) = &document.layout {
                        rows.iter().for_each(|row| self.look_at_row(&document.name, layout, row));
                        continue;
                    }
                    format!("document {} has lost its layout", document.name)
                }
            };
            self.found.insert(format!("the {whose} {fault}"));
        }
    }

    fn look_at_row(&mut self, document: &str, layout: &Layout, row: &Row) {
        for (name, _) in row.0.iter().filter(|(name, _)| layout.fields.iter().all(|field| field.stored != *name)) {
            self.found.insert(format!("the field {} of {document} is not defined", spelling(name)));
        }
    }
}

fn spelling(name: &Name) -> String {
    match name {
        Name::Spelt(name) => name.clone(),
        Name::Tagged(tag) => format!("with the tag {tag}"),
    }
}
