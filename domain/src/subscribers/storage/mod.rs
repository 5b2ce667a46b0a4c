//! Reading and writing one subscriber or pool within a transaction.

pub(super) mod pools;
pub(super) mod subscribers;
