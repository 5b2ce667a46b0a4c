//! What Raft keeps on disk. An entry is a frame of the engine's log, with a note that says which.
//!
//! | module | job |
//! | --- | --- |
//! | `note` | What a frame says besides its records. |
//! | `ballot` | The file with the node's vote. |
//! | `exclusion` | The file that says that the node is fenced or removed. |
//! | `survey` | Finding the entries at a start. |
//! | `ledger` | Appending, reading, cutting back and replacing them. |
//! | `storage` | The ledger, as openraft uses it. |

mod ballot;
mod exclusion;
mod ledger;
mod note;
mod storage;
mod survey;

pub use ballot::check_is_lone;
pub use exclusion::Exclusion;
pub use ledger::Ledger;
pub use note::EntryNote;
pub use storage::{Parcel, Storage};
pub use survey::Survey;
