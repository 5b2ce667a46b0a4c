//! The engine as Raft's state machine, and its changes of side.
//!
//! While this node takes writes, memory is ahead of the log and committed entries are already in it. At all other times
//! memory is exactly the committed entries.

use std::sync::Arc;

use dialbook_engine::{Error, Store, Unwritable};
use dialbook_wal::Identity;
use tokio::sync::MutexGuard;

use super::log::EntryNote;
use super::node::{Claim, Node};
use super::runtime::spawn_blocking;
use super::types::{Entry, batch_of};

/// The right to change the engine, which one task has at a time. None of these futures may be dropped half-way.
pub struct Machine<'a> {
    pub(super) node: &'a Arc<Node>,
    /// The term in which memory has run ahead, if it has.
    pub(super) ahead_in: MutexGuard<'a, Option<u64>>,
}

impl Machine<'_> {
    pub async fn apply(&mut self, entries: &[Entry]) -> Result<(), Error> {
        let own = entries.iter().take_while(|entry| Some(entry.log_id.leader_id.term) == *self.ahead_in).count();
        let (own, foreign) = entries.split_at(own);
        for batch in own.iter().filter_map(batch_of) {
            self.node.replica.committed(batch.level + u64::from(batch.records), &batch.bytes);
        }
        self.note_applied(own);
        if !foreign.is_empty() && self.ahead_in.is_some() {
            self.stand_down(Unwritable::Standby).await?;
        }
        let batches =
            foreign.iter().filter_map(batch_of).map(|batch| (batch.level, batch.records, batch.bytes.clone()));
        let batches = Vec::from_iter(batches);
        if !batches.is_empty() {
            self.node.replica.apply(batches).await?;
        }
        self.note_applied(foreign);
        Ok(())
    }

    fn note_applied(&self, entries: &[Entry]) {
        if let Some(last) = entries.last() {
            self.node.ledger.lock().note_committed(last.log_id.index);
            self.node.changed.notify_waiters();
        }
    }

    /// Makes this node the active one, if its claim still holds. With a `bar` it serves current reads, and no writes.
    pub async fn activate(&mut self, claim: Claim, bar: Option<Unwritable>) -> Result<(), Error> {
        if self.node.holds(claim) {
            *self.ahead_in = bar.is_none().then_some(claim.vote.leader_id.term);
            self.node.replica.activate(bar).await?;
            self.node.state.lock().active_as = Some(claim);
            self.node.renew_lease();
        }
        Ok(())
    }

    /// Stops taking writes, puts memory back to what is committed, and fails the replies that waited for more.
    pub async fn stand_down(&mut self, bar: Unwritable) -> Result<(), Error> {
        let was_active = self.node.state.lock().active_as.is_some();
        if bar == Unwritable::Standby {
            self.node.state.lock().end_claims();
        }
        if !was_active {
            return Ok(());
        }
        let replica = &self.node.replica;
        replica.bar(bar);
        let [committed, _] = self.node.ledger.lock().marks();
        if replica.last_level().await? != committed.level {
            tracing::warn!("going back to level {}, the last that the cluster has committed", committed.level);
        }
        let level = replica.stand_down().await?;
        assert_eq!(level, committed.level, "the engine has been told of every committed entry");
        *self.ahead_in = None;
        self.node.renew_lease();
        Ok(())
    }

    /// Puts another node's store in place of this one's, on disk and in memory.
    pub async fn replace(&mut self, store: Store, identity: Identity, note: EntryNote) -> Result<(), Error> {
        self.stand_down(Unwritable::Standby).await?;
        let (node, level) = (self.node.clone(), store.level());
        let replacing = spawn_blocking(move || {
            node.replica.write_replacement(&store, |files| node.ledger.lock().replace(files, (identity, level), note))
        });
        replacing.await.map_err(|_| Error::Stopped)??;
        tracing::info!("loaded the cluster's data at level {level}");
        Ok(())
    }
}
