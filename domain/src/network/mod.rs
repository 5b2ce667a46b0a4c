//! Signalling queries, which combine the `portability` and `subscribers` registries.
//!
//! These reads borrow from the transaction and allocate nothing.
//!
//! | module | job |
//! | --- | --- |
//! | `directory` | The entry point. |
//! | `numbers` | Where calls to a number go. |
//! | `equipment` | Whether a handset may attach. |

mod directory;
mod equipment;
mod numbers;

pub use directory::Directory;
pub use equipment::{EquipmentCheck, EquipmentStatus};
pub use numbers::Route;

pub use crate::subscribers::signalling::{EnumEntity, Naptr};
