//! What operators are told of requests, of changes, and of imports and exports.

pub mod command_log;
pub mod eir_log;
pub mod jobs;
pub mod meter;
