//! Finding orphans: stored data that the schema does not define.

use std::collections::BTreeSet;

use dialbook_engine::Store;

use super::scan::entities;
use crate::codec::Codec;
use crate::subscribers::records::Entry;
use crate::subscribers::records::Fields;
use crate::subscribers::records::view::{FieldsView, PoolView};
use crate::subscribers::tables::{self, CUSTOM_RECORDS, KEYS, POOLS};
use crate::subscribers::{KeyKind, ProfileHolder, Schema, SchemaError};
use crate::{Span, stored_ranges};

/// The check at startup. Fails if the schema would hide stored data, and names each orphan.
pub fn check_readable(store: &Store, schema: &Schema) -> Result<(), SchemaError> {
    let Some(orphans) = orphans(store, schema) else { return Ok(()) };
    Err(SchemaError(format!(
        "the schema would orphan stored data: {orphans}. Start with the schema as it was, and delete that data first"
    )))
}

/// The check before an export. Orphans can then only have been replicated from another node.
pub fn check_exportable(store: &Store, schema: &Schema) -> Result<(), SchemaError> {
    let Some(orphans) = orphans(store, schema) else { return Ok(()) };
    Err(SchemaError(format!(
        "this node's subscriber schema can't show all that is stored: {orphans}. Export from another node, or restart \
         this one with that node's schema"
    )))
}

/// Describes the orphans, if there are any.
fn orphans(store: &Store, schema: &Schema) -> Option<String> {
    // No schema can take away what is built in, so most stores need no walk.
    if store.references(CUSTOM_RECORDS, 0) == 0 {
        return None;
    }
    let mut found = BTreeSet::new();
    let mut look_at = |holder, fields: Option<FieldsView<'_>>| {
        if let Some(fields) = fields {
            schema.orphans_of_profile(holder, fields, &mut |orphan| _ = found.insert(orphan.to_string()));
        }
    };
    for kind in KeyKind::ALL {
        let slots = store.scan(&[KEYS[kind as usize]], 0..=u64::MAX);
        for (_, entry) in slots.flat_map(|(_, slot)| tables::entries_at(kind, slot.key, slot.value)) {
            look_at(
                ProfileHolder::Subscriber,
                Entry::skim(entry).and_then(|(_, mut fields)| FieldsView::take(&mut fields)),
            );
        }
    }
    for piece in stored_ranges::scan::<Fields>(store, Span::ALL) {
        let mut bytes = Vec::new();
        piece.value.encode(&mut bytes);
        look_at(ProfileHolder::Subscriber, FieldsView::take(&mut &bytes[..]));
    }
    POOLS.scan(store).for_each(|(_, pool)| look_at(ProfileHolder::Pool, PoolView::of(pool).map(|pool| pool.fields)));
    for entity in entities(store) {
        schema.orphans_of_entity(&entity, &mut |orphan| _ = found.insert(orphan.to_string()));
    }
    (!found.is_empty()).then(|| Vec::from_iter(found).join("; "))
}
