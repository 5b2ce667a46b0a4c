//! What the registries' audits share.

use dialbook_engine::{Store, TableId};
use dialbook_index::Entry;

/// Receives the description of one inconsistency.
pub(crate) type Report<'a> = &'a mut dyn FnMut(String);

pub(crate) fn entries(store: &Store, table: TableId) -> impl Iterator<Item = Entry<'_>> {
    store.scan(&[table], 0..=u64::MAX).map(|(_, entry)| entry)
}
