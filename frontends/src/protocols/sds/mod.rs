//! SDS's XML and SOAP interfaces and its files, over the `routing` registry.
//!
//! | module | job |
//! | --- | --- |
//! | `xml`, `soap` | Each interface's way from bytes to a message, and from an answer to bytes. |
//! | `fields`, `result`, `vocabulary`, `codes` | What those two, and the files, spell alike. |
//! | `message`, `admission` | A message, who may send it, and running it. |
//! | `accounting` | What the meters and the command log are told of it. |
//! | `session` | A connection's state, whichever interface it uses. |
//! | `files` | Import and export. |

mod accounting;
mod admission;
mod codes;
mod fields;
pub mod files;
mod message;
mod result;
mod service;
mod session;
mod soap;
#[cfg(test)]
mod tests;
pub(crate) mod vocabulary;
mod wire;
mod xml;

pub use admission::AdmissionContext;
pub use service::Service;
pub use soap::Soap;
pub use wire::{Incoming, Wire};
pub use xml::Xml;
