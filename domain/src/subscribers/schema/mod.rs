//! What fields and documents subscribers and pools have: the built-in file, and what an operator lays over it.

mod build;
mod coverage;
mod entities;
mod fingerprint;
mod source;
mod spec;
mod values;

pub use spec::{
    BUILT_IN_SCHEMA, DocumentSpec, FieldSpec, Layout, ProfileHolder, ProfileKind, ProfileSpec, Schema, SchemaError,
    Shape,
};
use values::ValueType;
