//! What Raft keeps on disk. An entry is a frame of the engine's own log, with Raft's metadata in front of its records.
//!
//! | module | job |
//! | --- | --- |
//! | `hard_state` | The file with the node's identity and vote. |
//! | `exclusion` | The file that says that the node is fenced or removed. |
//! | `recovery` | Finding the entries at startup. |
//! | `store` | Appending, reading, truncating and replacing them. |

mod exclusion;
mod hard_state;
mod recovery;
mod store;

pub use exclusion::Exclusion;
pub use hard_state::check_is_standalone;
pub use recovery::RecoveredLog;
pub use store::LogStore;
