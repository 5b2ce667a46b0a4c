//! Oracle UDR's provisioning interfaces, over the `subscribers` registry.
//!
//! | module | job |
//! | --- | --- |
//! | `request` | The text of a `<req>` or `<tx>` to commands. |
//! | `reply` | Their outcomes to text. |
//! | `files` | Importing and exporting those requests. |
//! | `soap` | The listener that carries them. |
//! | `pdbi` | The other listener, with a language of its own. |

pub mod files;
pub mod pdbi;
mod reply;
mod request;
pub mod soap;
#[cfg(test)]
mod tests;

pub use reply::{Answer, Style};
pub use request::{Limits, Unreadable, parse};
