//! EPAP's dialect of PDBI, over the `portability` registry.
//!
//! | module | job |
//! | --- | --- |
//! | `request` | From the text of a request to a command. |
//! | `session` | A connection's state, and what each command does. |
//! | `reply`, `rows`, `cards`, `failure` | From an outcome to the text of a reply. |
//! | `files` | Import and export. |

mod cards;
mod demand;
mod failure;
pub mod files;
mod gate;
mod keywords;
mod prefixes;
mod registry;
mod reply;
mod request;
pub(crate) mod rows;
mod service;
mod session;

pub use prefixes::Prefixes;
pub use registry::Registry;
pub use request::{Command, Request, parse};
pub use service::{DEFAULT_PORT, PdbiSettings, Service};
