//! The leader's loop, which makes this node the active one.
//!
//! An elected leader first commits and applies an empty entry, so that memory has all that earlier leaders committed.
//! Then it proposes the engine's batches one at a time. Writes accumulate meanwhile, so a slow round makes the next
//! batch larger, and each batch costs a follower one call and one sync.

use std::convert::Infallible;
use std::sync::Arc;

use dialbook_engine::{Proposal, Unwritable};

use crate::replication::node::{LeaderToken, Node, TICK};
use crate::replication::options::Durability;
use crate::replication::raft_types::Raft;
use crate::replication::runtime::{sleep, timeout};
use crate::replication::types::{Batch, LogIdExt, LogIndex, VoteExt};

/// The period of leadership has ended, or the lease has expired.
struct Deposed;

/// One period of leadership.
struct Leadership<'a> {
    node: &'a Arc<Node>,
    raft: Raft,
    token: LeaderToken,
}

pub async fn serve(node: Arc<Node>) {
    loop {
        let (token, raft) = node.until(|| node.leader_token().zip(node.raft())).await;
        let Err(Deposed) = Leadership { node: &node, raft, token }.lead().await;
        deactivate(&node, Unwritable::Standby).await;
        // Raft may need a moment to notice what ended it.
        sleep(TICK).await;
    }
}

/// Deactivates the engine. If that fails, memory holds writes that must not be shown, so the server stops.
pub async fn deactivate(node: &Arc<Node>, restriction: Unwritable) {
    if let Err(error) = node.state_machine().await.deactivate(restriction).await {
        node.fail(&error);
        node.replica.finish(Err(error));
    }
}

impl Leadership<'_> {
    async fn lead(&self) -> Result<Infallible, Deposed> {
        let node = self.node;
        loop {
            let index = self.unless_deposed(self.commit(Batch::default())).await??;
            self.unless_deposed(node.until(|| node.lease().holds().then_some(()))).await?;
            let time_limit = node.options.timing.longest_promise();
            if self.unless_deposed(timeout(time_limit, self.durable(index))).await?.is_err() {
                self.activate(Some(Unwritable::Degraded)).await?;
                self.unless_deposed(self.durable(index)).await?;
            }
            self.activate(None).await?;
            tracing::info!("this node is active, in term {}", self.token.vote.term());
            while self.propose_next().await? {}
            tracing::error!("a write was not durable in time; none is taken until the missing nodes are back");
            deactivate(node, Unwritable::Degraded).await;
        }
    }

    async fn activate(&self, restriction: Option<Unwritable>) -> Result<(), Deposed> {
        self.node.state_machine().await.activate(self.token, restriction).await.map_err(|_| Deposed)?;
        // The status always shows the current side, and must not pair it with an earlier term.
        self.node.publish_status();
        self.node.changed.notify_waiters();
        Ok(())
    }

    /// False if the batch was not durable in time.
    async fn propose_next(&self) -> Result<bool, Deposed> {
        let node = self.node;
        let Proposal { level, records, bytes, ack_token } = self.unless_deposed(node.replica.next_proposal()).await?;
        let batch = Batch { level, records, bytes: bytes.into() };
        let confirmation = async {
            if node.options.durability == Durability::Disk {
                self.raft.client_write_ff(batch).await.map_err(|_| Deposed)?;
                node.until(|| (node.log.lock().last_write().level >= ack_token.level).then_some(())).await;
            } else {
                self.durable(self.commit(batch).await?).await;
            }
            Ok(())
        };
        let Ok(outcome) = self.unless_deposed(timeout(node.options.durability_timeout, confirmation)).await? else {
            return Ok(false);
        };
        outcome.map(|()| node.replica.acknowledge(ack_token)).map(|()| true)
    }

    /// Returns the entry's index once it is applied.
    ///
    /// The entry can't be appended in a later term: this node campaigns only after it has been deactivated, and Raft
    /// handles the two requests in order.
    async fn commit(&self, batch: Batch) -> Result<LogIndex, Deposed> {
        self.raft.client_write(batch).await.map(|response| response.log_id.index()).map_err(|_| Deposed)
    }

    /// Waits for the nodes that the durability asks for beyond a majority.
    async fn durable(&self, index: LogIndex) {
        let node = self.node;
        let is_met = || {
            let membership = node.log.lock().membership();
            node.state.lock().acks.satisfy(node.options.durability, node.id, &membership, index)
        };
        node.until(|| is_met().then_some(())).await;
    }

    /// Runs `work` unless leadership is lost first. After `Ok`, the caller is still the leader until its next `await`.
    async fn unless_deposed<T>(&self, work: impl Future<Output = T>) -> Result<T, Deposed> {
        let outcome = tokio::select! {
            biased;
            () = self.node.until(|| self.is_deposed().then_some(())) => None,
            outcome = work => Some(outcome),
        };
        outcome.filter(|_| !self.is_deposed()).ok_or(Deposed)
    }

    fn is_deposed(&self) -> bool {
        let is_active = self.node.state.lock().active_as.is_some();
        !self.node.holds(self.token) || is_active && !self.node.lease().holds()
    }
}
