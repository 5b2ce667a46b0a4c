//! Being the active node.
//!
//! An elected leader first commits and applies an empty entry, so that memory has all that earlier leaders committed.
//! Then it proposes the engine's batches one at a time. The longer one takes, the larger the next.

use std::convert::Infallible;
use std::sync::Arc;

use dialbook_engine::{Proposal, Unwritable};

use crate::replication::Durability;
use crate::replication::node::{Claim, Node, TICK};
use crate::replication::runtime::{sleep, timeout};
use crate::replication::types::{Batch, Raft};

/// The claim has ended, or the lease has lapsed.
struct Deposed;

struct Office<'a> {
    node: &'a Arc<Node>,
    raft: Raft,
    claim: Claim,
}

pub async fn serve(node: Arc<Node>) {
    loop {
        let (claim, raft) = node.until(|| node.claim().zip(node.raft())).await;
        let Err(Deposed) = Office { node: &node, raft, claim }.hold().await;
        stand_down(&node, Unwritable::Standby).await;
        // Raft may need a moment to notice what ended it.
        sleep(TICK).await;
    }
}

/// If that fails, memory holds writes that it must not show, and the server has to end.
pub async fn stand_down(node: &Arc<Node>, bar: Unwritable) {
    if let Err(error) = node.machine().await.stand_down(bar).await {
        node.fail(&error);
        node.replica.finish(Err(error));
    }
}

impl Office<'_> {
    async fn hold(&self) -> Result<Infallible, Deposed> {
        let node = self.node;
        loop {
            let index = self.unless_deposed(self.commit(Batch::default())).await??;
            self.unless_deposed(node.until(|| node.lease().holds().then_some(()))).await?;
            let patience = node.options.timing.longest_promise();
            if self.unless_deposed(timeout(patience, self.durable(index))).await?.is_err() {
                self.activate(Some(Unwritable::Degraded)).await?;
                self.unless_deposed(self.durable(index)).await?;
            }
            self.activate(None).await?;
            tracing::info!("this node is active, in term {}", self.claim.vote.leader_id.term);
            while self.propose_next().await? {}
            tracing::error!("a write was not durable in time; none is taken until the missing nodes are back");
            stand_down(node, Unwritable::Degraded).await;
        }
    }

    async fn activate(&self, bar: Option<Unwritable>) -> Result<(), Deposed> {
        self.node.machine().await.activate(self.claim, bar).await.map_err(|_| Deposed)?;
        // The status shows the side as it is now, and must not show it beside an earlier term.
        self.node.publish_status();
        self.node.changed.notify_waiters();
        Ok(())
    }

    /// False if the batch was not durable in time.
    async fn propose_next(&self) -> Result<bool, Deposed> {
        let node = self.node;
        let Proposal { level, records, bytes, receipt } = self.unless_deposed(node.replica.next_proposal()).await?;
        let batch = Batch { level, records, bytes: bytes.into() };
        let confirmation = async {
            if node.options.durability == Durability::Disk {
                self.raft.client_write_ff(batch).await.map_err(|_| Deposed)?;
                node.until(|| (node.ledger.lock().marks()[1].level >= receipt.level).then_some(())).await;
            } else {
                self.durable(self.commit(batch).await?).await;
            }
            Ok(())
        };
        let Ok(outcome) = self.unless_deposed(timeout(node.options.durability_timeout, confirmation)).await? else {
            return Ok(false);
        };
        outcome.map(|()| node.replica.acknowledge(receipt)).map(|()| true)
    }

    /// Returns the entry's index once it is applied.
    ///
    /// It can't be taken in a later term. This node stands for election only after it has stood down, and Raft handles
    /// the two requests in order.
    async fn commit(&self, batch: Batch) -> Result<u64, Deposed> {
        self.raft.client_write(batch).await.map(|response| response.log_id.index).map_err(|_| Deposed)
    }

    /// Waits for the nodes that the durability asks for beyond a majority.
    async fn durable(&self, index: u64) {
        let node = self.node;
        let is_met = || {
            let seating = node.ledger.lock().seating();
            node.state.lock().answers.meet(node.options.durability, node.id, &seating, index)
        };
        node.until(|| is_met().then_some(())).await;
    }

    /// The caller is known to be in office until its next `await`.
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
        !self.node.holds(self.claim) || is_active && !self.node.lease().holds()
    }
}
