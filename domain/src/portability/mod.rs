//! The `portability` registry: network entities, DNs and DN blocks, IMSIs, and IMEIs and IMEI blocks.

pub(crate) mod audit;
mod error;
mod lookup;
mod operations;
mod records;
mod search;
mod settings;
pub(crate) mod signalling;
pub mod tables;
mod update;
mod validation;

pub use error::{Capacity, PortabilityError};
pub use lookup::{Found, Lookup, MatchKind};
pub use records::*;
pub use search::{Filter, Row, RowKind, Rows, Search, splits_around, stored_dn};
pub use settings::Settings;
pub use update::Update;
