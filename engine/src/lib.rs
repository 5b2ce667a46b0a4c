//! A transactional store of ordered tables, partitioned over one thread per core.
//!
//! The engine is a deterministic lock manager in the manner of Calvin, with speculative execution and group commit:
//!
//! - A [`Procedure`] declares its keys before it runs. Every shard sees lock requests in the same order, so there is no
//!   deadlock and no two-phase commit. A batch that only reads takes no lock.
//! - Locks are released once a write is queued for the log, so later transactions run on data that is not yet durable.
//!   Their replies are held back until it is, and a failed flush undoes them all.
//! - One flush makes the writes of many transactions durable.
//!
//! Transactions are strictly serialisable. Each that writes takes the next *level* (a log sequence number, with no
//! gaps), and [`Shard::durable`] resolves only once a crash can no longer undo a level. The engine knows nothing of
//! telecoms: a [`Schema`] names the tables, and procedures read and write bytes.
//!
//! | module | job |
//! | --- | --- |
//! | `limits`, `unwritable` | The size limits, and the reasons for refusing a request. |
//! | `schema`, `store` | The tables, their data in memory, and the reference counts derived from it. |
//! | `counts`, `targets` | How many keys each table has, and how many targets a tally, for capacities and status. |
//! | `generations` | Leases, and which levels survived a rollback. |
//! | `txn` | Running one procedure: what it can access, its effects, and undoing them. |
//! | `coordinator` | Getting a batch's keys from the shards that own them, and executing the batch. |
//! | `shard` | One thread's state and its message loop. |
//! | `durability` | Group commit, checkpoints, recovery, and the hooks for a cluster. |
//! | `engine`, `common`, `handle` | The threads, what they share, and reaching them from outside. |
//! | `listeners` | Reporting durable changes. |
//! | `offline` | Verifying and rebuilding a folder that no engine has open. |
//! | `runtime` | The only code that knows the I/O library. A *turn* is one iteration of its event loop. |

mod common;
mod coordinator;
mod counts;
mod durability;
mod engine;
mod generations;
mod handle;
mod limits;
mod listeners;
pub mod offline;
pub mod runtime;
mod schema;
mod shard;
#[cfg(test)]
mod simulation;
mod store;
mod targets;
#[cfg(any(test, feature = "testkit"))]
pub mod testkit;
mod txn;
mod unwritable;
pub mod varint;

pub use coordinator::{Executed, LevelGrouping};
pub use dialbook_wal::{Disk, Level};
pub use durability::heap;
pub use durability::{AckToken, IncomingCheckpoint, LogWriter, Proposal, Replacement, Replica};
pub use engine::{Engine, Error, MAX_SHARDS, Options};
pub use generations::Generation;
pub use handle::{Handle, ShardReport};
pub use listeners::Change;
pub(crate) use schema::KeyRange;
pub use schema::{Checks, IdCheck, Key, Placement, Reference, Schema, TableId, TableSpec, TallyId};
pub use shard::Shard;
pub use store::Store;
pub use txn::{Baseline, Draft, DraftError, KeySet, Procedure, Txn};
pub use unwritable::{Unready, Unwritable};
