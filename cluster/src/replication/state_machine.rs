//! The engine as Raft's state machine, and switching it between active and standby.
//!
//! While this node takes writes, it executes them before they are replicated, so its own committed entries are already
//! in memory. At all other times memory holds exactly the committed entries.

use std::sync::Arc;

use dialbook_engine::{Error, Store, Unwritable};
use dialbook_wal::Identity;
use tokio::sync::MutexGuard;

use super::metadata::EntryMetadata;
use super::node::{LeaderToken, Node};
use super::raft_types::{Entry, batch_of};
use super::runtime::spawn_blocking;
use super::types::{LogIdExt, Term, VoteExt};

/// Exclusive access to the state machine. None of these futures is cancellation-safe.
pub struct StateMachine<'a> {
    node: &'a Arc<Node>,
    /// The term in which this node has executed writes ahead of the log, if it has.
    ahead_in: MutexGuard<'a, Option<Term>>,
}

impl StateMachine<'_> {
    pub async fn apply(&mut self, entries: &[Entry]) -> Result<(), Error> {
        let own = entries.iter().take_while(|entry| Some(entry.log_id.term()) == *self.ahead_in).count();
        let (own, foreign) = entries.split_at(own);
        for batch in own.iter().filter_map(batch_of) {
            self.node.replica.committed(batch.level + u64::from(batch.records), &batch.bytes);
        }
        self.record_applied(own);
        if !foreign.is_empty() && self.ahead_in.is_some() {
            self.deactivate(Unwritable::Standby).await?;
        }
        let batches =
            foreign.iter().filter_map(batch_of).map(|batch| (batch.level, batch.records, batch.bytes.clone()));
        let batches = Vec::from_iter(batches);
        if !batches.is_empty() {
            self.node.replica.apply(batches).await?;
        }
        self.record_applied(foreign);
        Ok(())
    }

    fn record_applied(&self, entries: &[Entry]) {
        if let Some(last) = entries.last() {
            self.node.log.lock().advance_commit(last.log_id.index());
            self.node.changed.notify_waiters();
        }
    }

    /// Makes this node active, if the token is still valid. With a `restriction` it serves up-to-date reads, but no
    /// writes.
    pub async fn activate(&mut self, token: LeaderToken, restriction: Option<Unwritable>) -> Result<(), Error> {
        if self.node.holds(token) {
            *self.ahead_in = restriction.is_none().then_some(token.vote.term());
            self.node.replica.activate(restriction).await?;
            self.node.state.lock().active_as = Some(token);
            self.node.renew_lease();
        }
        Ok(())
    }

    /// Stops taking writes, rolls memory back to what is committed, and fails the replies that waited for later writes.
    pub async fn deactivate(&mut self, restriction: Unwritable) -> Result<(), Error> {
        let was_active = self.node.state.lock().active_as.is_some();
        if restriction == Unwritable::Standby {
            self.node.state.lock().invalidate_tokens();
        }
        if !was_active {
            return Ok(());
        }
        let replica = &self.node.replica;
        replica.refuse_writes(restriction);
        let committed = self.node.log.lock().committed_write();
        if replica.last_level().await? != committed.level {
            tracing::warn!("going back to level {}, the last that the cluster has committed", committed.level);
        }
        let level = replica.step_down().await?;
        assert_eq!(level, committed.level, "the engine has been told of every committed entry");
        *self.ahead_in = None;
        self.node.renew_lease();
        Ok(())
    }

    /// Installs a snapshot: replaces this node's store with another's, on disk and in memory.
    pub async fn replace(&mut self, store: Store, identity: Identity, metadata: EntryMetadata) -> Result<(), Error> {
        self.deactivate(Unwritable::Standby).await?;
        let (node, level) = (self.node.clone(), store.level());
        let replacing = spawn_blocking(move || {
            node.replica.write_replacement(&store, |files| node.log.lock().replace(files, (identity, level), metadata))
        });
        replacing.await.map_err(|_| Error::Stopped)??;
        tracing::info!("loaded the cluster's data at level {level}");
        Ok(())
    }
}

impl Node {
    pub async fn state_machine(self: &Arc<Self>) -> StateMachine<'_> {
        StateMachine { node: self, ahead_in: self.ahead_in.lock().await }
    }
}
