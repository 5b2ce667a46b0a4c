//! The contents of documents.

use super::{EntityName, Row};

/// A document, as frontends give and get it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Content {
    Rows(Vec<Row>),
    /// The text of an opaque document.
    Verbatim(String),
    Destinations(Vec<EntityName>),
}
