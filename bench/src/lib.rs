//! The load generator.

pub mod generator;
pub mod protocol;
pub mod workload;
