//! The `subscribers` registry: profiles with several keys, their documents, pools, ranges and routing entities.
//!
//! Each module imports only those in its own row or above it.
//!
//! | module | job |
//! | --- | --- |
//! | `entity_kind`, `error`, `key` | Basic types. |
//! | `records`, `tables` | How the data is stored. |
//! | `schema`, `pool_network`, `setup` | Which fields and documents exist, and the settings. |
//! | `changes`, `command`, `members`, `outcome` | Requests and their results. |
//! | `storage` | Reading and writing one subscriber or pool. |
//! | `spanning` | Keeping a pool consistent across instances. |
//! | `operations`, `transaction` | Running commands. |
//! | `repository` | Reads and updates by policy servers, with sequence numbers. |
//! | `signalling` | Reads for ENUM and equipment checks. |
//! | `snapshot`, `audit` | Scanning all the data, to export or check it. |

pub(crate) mod audit;
mod changes;
mod command;
mod entity_kind;
mod error;
mod key;
mod members;
mod operations;
mod outcome;
mod pool_network;
mod records;
pub mod repository;
mod schema;
mod setup;
pub(crate) mod signalling;
pub mod snapshot;
pub mod spanning;
mod storage;
pub mod tables;
mod transaction;

pub use changes::{Change, Changes, MAX_VALUES, RowChanges};
pub use command::{Command, NewRecord, RowCommand, Scope, Target};
pub use entity_kind::EntityKind;
pub use error::SubscriberError;
pub use key::{Key, KeyKind, PoolId};
pub use members::PoolSnapshot;
pub use outcome::{Outcome, Owner, Profile};
pub use pool_network::PoolNetwork;
pub use records::{Content, Entity, EntityName, Name, Row};
use schema::ProfileKind;
pub use schema::{
    BUILT_IN_SCHEMA, DocumentSpec, FieldSpec, Layout, ProfileHolder, ProfileSpec, Schema, SchemaError, Shape,
};
pub use setup::{Settings, Setup};
pub use transaction::{CommitError, Replay, Transaction, TransactionError};

/// The pieces around a number that is in a range.
pub fn splits_around(store: &dialbook_engine::Store, number: &Key) -> Option<crate::Splits<Key>> {
    crate::splits::around::<records::Fields, _>(store, number.position()?, Key::at)
}
