//! EPAP's dialect of PDBI, over the `portability` registry.
//!
//! | module | job |
//! | --- | --- |
//! | `request` | From the text of a request to a command. |
//! | `session` | A connection's state, and what each command does. |
//! | `reply`, `rows`, `cards`, `error` | From an outcome to the text of a reply. |
//! | `files` | Import and export. |

mod admission;
mod cards;
mod error;
pub mod files;
mod formatted;
mod keywords;
mod prefixes;
mod reply;
mod request;
pub(crate) mod rows;
mod service;
mod session;
mod shedding;

pub use prefixes::Prefixes;
pub use request::{Command, Request, parse};
pub use service::{PdbiSettings, Service};
