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

use dialbook_engine::{Schema, TableId};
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

/// The name of a kind of record, and its tables.
pub type RecordKind = (&'static str, &'static [TableId]);

/// The kinds of record whose counts are shown to operators, by registry.
pub const RECORD_KINDS: [(&str, &[RecordKind]); 3] = [
    ("portability", portability::tables::KINDS),
    ("subscribers", subscribers::tables::KINDS),
    ("routing", routing::tables::KINDS),
];
