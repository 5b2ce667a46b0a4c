//! A transactional store of ordered tables, partitioned over a thread a core.
//!
//! It guarantees that transactions are strictly serialisable, that each takes the next level with no gaps, and that
//! [`Shard::durable`] resolves only once a crash can no longer undo a level. It knows nothing of telecoms: a
//! [`Schema`] names the tables, and [`Procedure`]s read and write bytes.
//!
//! | module | job |
//! | --- | --- |
//! | `store` | The data in memory, and what is derived from it. |
//! | `txn` | Running one rule: what it may reach, its effects, and undoing them. |
//! | `coordinator` | Giving a run of rules the keys that it needs, from whichever shards own them. |
//! | `shard` | One thread's share of the work. |
//! | `durability` | Group commit, checkpoints, recovery, and the hooks for a cluster. |
//! | `taps` | Telling others of durable changes. |
//! | `offline` | Checking and remaking a folder that no engine has open. |
//! | `runtime` | The only code that knows the I/O library. |

mod coordinator;
mod durability;
mod engine;
pub mod offline;
pub mod runtime;
mod schema;
mod shard;
#[cfg(test)]
mod simulation;
mod store;
mod taps;
#[cfg(any(test, feature = "testkit"))]
pub mod testkit;
mod txn;
pub mod varint;

pub use coordinator::{Executed, Pace};
pub use dialbook_wal::{Disk, Level};
pub use durability::heap;
pub use durability::{Arrival, Generation, LogWriter, Proposal, Receipt, Replacement, Replica, Unready, Unwritable};
pub use engine::{Engine, Error, Handle, MAX_SHARDS, Options, ShardReport};
pub use schema::{Checks, IdCheck, Key, Placement, Reference, Schema, TableId, TableSpec, TallyId};
pub use shard::Shard;
pub use store::Store;
pub use taps::Change;
pub use txn::{Baseline, Draft, DraftError, KeySet, Procedure, Txn};
