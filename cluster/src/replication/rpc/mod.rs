//! Calls between nodes. A link carries one call at a time, and each response is a `Result<_, String>`.

mod appends;
pub mod call;
pub mod client;
pub mod messages;
mod pacing;
pub mod transfer;
