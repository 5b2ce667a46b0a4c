//! The file formats of the `portability` registry.

mod import;
mod pdbi;
mod raw;
mod table;

use std::io;

use dialbook_domain::portability::{Row, RowKind, Search};
use dialbook_engine::Store;

pub use import::import;
pub use pdbi::export as export_pdbi;
pub use raw::export as export_raw;
pub use table::Table;

/// Each kind comes after those that it may refer to.
const EXPORT_ORDER: [RowKind; 6] =
    [RowKind::Entity, RowKind::Imsi, RowKind::Dn, RowKind::Block, RowKind::Imei, RowKind::ImeiBlock];

fn for_each_row(store: &Store, kind: RowKind, write: impl FnMut(Row) -> io::Result<()>) -> io::Result<()> {
    Search::all(kind).rows(store).expect("only a filter is refused").flatten().try_for_each(write)
}
