//! Request metrics, the command log, the EIR log, and the status of imports and exports.

pub mod command_log;
pub mod eir_log;
pub mod jobs;
pub mod meter;
mod rotating_file;
