//! The registries' records and business logic, as plain functions over a transaction.
//!
//! Nothing here knows of wire formats, sockets or clocks.

pub mod audit;
mod audit_support;
mod codec;
pub mod import_offsets;
pub mod network;
mod numbers;
pub mod portability;
pub mod routing;
mod splits;
mod stored_ranges;
pub mod subscribers;
mod text_keys;

use dialbook_engine::{Schema, Store, TableId};
pub use dialbook_index::{Digits, Span};
pub use numbers::{Asd, Dn, EntityId, Imei, Imsi, Number};
pub use splits::Splits;

/// The tables of every registry.
pub fn schema() -> Schema {
    let registries = portability::tables::specs().chain(subscribers::tables::specs()).chain(routing::tables::specs());
    Schema::new(registries.chain([import_offsets::SPEC])).checking(audit::CHECKS)
}

/// The tables that hold what clients have provisioned.
pub fn registry_tables() -> Vec<TableId> {
    [&portability::tables::ALL[..], &subscribers::tables::ALL, &routing::tables::ALL].concat()
}

/// How many records of each kind each registry has, in a snapshot of the [`registry_tables`].
pub fn count_records(store: &Store) -> [(&'static str, Vec<(&'static str, u64)>); 3] {
    let count = |kinds: &[(&'static str, &[TableId])]| {
        kinds.iter().map(|&(kind, tables)| (kind, tables.iter().map(|&table| store.count(table)).sum())).collect()
    };
    [
        ("portability", count(portability::tables::KINDS)),
        ("subscribers", count(subscribers::tables::KINDS)),
        ("routing", count(routing::tables::KINDS)),
    ]
}
