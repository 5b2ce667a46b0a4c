//! The `subscribers` registry: profiles with several keys, their documents, pools, ranges and routing entities.
//!
//! | module | job |
//! | --- | --- |
//! | `schema`, `setup` | What fields and documents there are, and the settings. |
//! | `key`, `changes`, `command`, `outcome`, `members`, `refusal` | What a frontend asks, and what it is told. |
//! | `transaction`, `rules` | Running commands. |
//! | `records`, `tables`, `audit` | How the data is stored, and what must hold of it. |
//! | `spanning` | What the instances that share a pool store and tell each other. |
//! | `repository` | What policy servers read and update, with sequence numbers. |
//! | `signalling` | What ENUM and equipment checks read. |
//! | `snapshot` | Walking all of it, to export it or to check it against the schema. |

pub(crate) mod audit;
mod changes;
mod command;
mod error;
mod key;
mod members;
mod outcome;
mod records;
pub mod repository;
mod rules;
mod schema;
mod setup;
pub(crate) mod signalling;
pub mod snapshot;
pub mod spanning;
pub mod tables;
mod transaction;

pub use changes::{Change, Changes, MAX_VALUES, RowChanges};
pub use command::{Command, Newcomer, RowCommand, Scope, Target};
pub use error::SubscriberError;
pub use key::{Key, KeyKind, PoolId};
pub use members::PoolSnapshot;
pub use outcome::{Outcome, Owner, Profile};
pub use records::{Content, Entity, EntityKind, EntityName, Name, Row};
use schema::ProfileKind;
pub use schema::{BUILT_IN_SCHEMA, DocumentSpec, FieldSpec, Holder, Layout, ProfileSpec, Schema, SchemaError, Shape};
pub use setup::{Settings, Setup};
pub use spanning::PoolNetwork;
pub use transaction::{Replay, Transaction, TransactionError, Uncommitted};

/// The pieces around a number that is in a range.
pub fn splits_around(store: &dialbook_engine::Store, number: &Key) -> Option<crate::Splits<Key>> {
    crate::splits::around::<records::Fields, _>(store, number.position()?, Key::at)
}
