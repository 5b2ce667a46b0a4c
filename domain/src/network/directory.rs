//! The state that signalling queries share.

use crate::subscribers::Schema;
use crate::subscribers::signalling::Signalling;

/// The entry point for signalling queries.
pub struct Directory(pub(super) Signalling);

impl Directory {
    pub fn new(schema: &'static Schema) -> Self {
        Self(Signalling::new(schema))
    }
}
