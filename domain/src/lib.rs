//! The rules of the registries.
