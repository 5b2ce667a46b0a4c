//! The `routing` registry: Diameter destinations, NAI hosts, and which destinations serve each IMSI, MSISDN and NAI.

pub(crate) mod audit;
mod catalogue;
mod error;
mod listing;
mod records;
mod request;
mod routes;
mod settings;
mod subjects;
pub mod tables;
#[cfg(test)]
mod tests;

pub use error::RoutingError;
pub use listing::{Row, RowKind, rows};
pub use records::{Destination, DestinationKind, DestinationName, Domain, Host, Name, RouteNames, User};
pub use request::{Outcome, Request};
pub use routes::{Changes, Found};
pub use settings::Settings;
pub use subjects::{Address, AddressKind, MAX_SUBJECTS, Nais, Subject, Subjects};
