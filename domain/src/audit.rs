//! Checking stored data without trusting it: that each record decodes, and that records agree with one another.

use dialbook_engine::{Checks, IdCheck, Key, Store, TableId};

use crate::{import_offsets, portability, routing, subscribers};

pub(crate) const CHECKS: Checks = Checks { is_sound, id_check };

/// Whether the key and the whole value decode as a record of the key's table.
pub fn is_sound(key: Key, value: &[u8]) -> bool {
    if portability::tables::ALL.contains(&key.table) {
        portability::audit::is_sound(key, value)
    } else if subscribers::tables::ALL.contains(&key.table) {
        subscribers::audit::is_sound(key, value)
    } else if key.table == import_offsets::TABLE {
        import_offsets::is_sound(key, value)
    } else {
        routing::audit::is_sound(key, value)
    }
}

fn id_check(table: TableId) -> Option<IdCheck> {
    [portability::audit::id_check, subscribers::audit::id_check, routing::audit::id_check]
        .into_iter()
        .find_map(|of_registry| of_registry(table))
}

/// Reports each dangling reference and each wrong count. Every record must have passed [`is_sound`].
pub fn cross_check(store: &Store, mut report: impl FnMut(String)) {
    portability::audit::cross_check(store, &mut |fault| report(format!("portability: {fault}")));
    subscribers::audit::cross_check(store, &mut |fault| report(format!("subscribers: {fault}")));
    routing::audit::cross_check(store, &mut |fault| report(format!("routing: {fault}")));
}
