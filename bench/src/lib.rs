//! The load generator.

pub mod generator;
pub mod protocol;
pub mod report;
pub mod servers;
pub mod workload;
