//! What a node does while its disk is full. All of it ends by itself once there is room.

use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::Unwritable;

use super::switchover;
use crate::replication::node::{Node, TICK};
use crate::replication::roll::is_majority;
use crate::replication::runtime::sleep;
use crate::replication::types::FRAME_BYTES;

/// Between tries at handing over.
const RETRY: Duration = Duration::from_secs(1);

impl Node {
    /// From the first warning on, though the room that is prepared may last a while.
    pub fn is_disk_full(&self) -> bool {
        let state = self.state.lock();
        match self.replica.engine.disk_trouble() {
            Some(trouble) => trouble == Unwritable::Full,
            None if state.wanted_free_bytes > 0 && self.replica.folder.free_bytes() < state.wanted_free_bytes => true,
            None => state.is_vote_unwritten || !self.replica.has_room_for(state.wanted_bytes.max(FRAME_BYTES)),
        }
    }

    /// Whether so much from the leader would fit. If not, the disk counts as full until it would.
    pub fn can_take(&self, bytes: usize) -> bool {
        let has_room = self.replica.has_room_for(bytes);
        let mut state = self.state.lock();
        (state.wanted_bytes, state.wanted_free_bytes) = (if has_room { 0 } else { bytes }, 0);
        has_room
    }

    /// The same for cutting the log back, or for replacing it and writing a checkpoint of that size. Either starts a
    /// new segment, for which the room that is prepared in the log is of no use.
    pub fn can_restart_log(&self, checkpoint_bytes: u64) -> bool {
        let folder = &self.replica.folder;
        let wanted = checkpoint_bytes.saturating_add(2 * folder.segment_bytes().start());
        let has_room = folder.free_bytes() >= wanted;
        self.state.lock().wanted_free_bytes = if has_room { 0 } else { wanted };
        has_room
    }
}

/// Raft has stopped at a vote that there was no room for, and may go on once this has written it.
pub fn write_vote_again(node: &Node) {
    let vote = node.ledger.lock().vote();
    let written = node.ledger.lock().save_vote(vote);
    match written {
        Ok(()) => {
            tracing::info!("the disk has room for this node's vote again");
            node.state.lock().is_vote_unwritten = false;
        }
        Err(error) if is_lack_of_room(&error) => {}
        Err(error) => node.fail(error),
    }
}

pub fn is_lack_of_room(error: &dialbook_wal::Error) -> bool {
    use std::io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
    matches!(error, dialbook_wal::Error::Io { cause, .. } if matches!(cause.kind(), StorageFull | QuotaExceeded | FileTooLarge))
}

/// Has an active node whose disk is full hand over, provided that the others can commit without it.
pub async fn tend(node: Arc<Node>) {
    loop {
        sleep(2 * TICK).await;
        if node.replica.engine.is_active() && node.is_disk_full() && others_have_room(&node) {
            match switchover::hand_over(&node, None, false).await {
                Ok(()) => tracing::warn!("handed over, as this node's disk is full"),
                Err(refusal) => tracing::debug!("cannot hand over, though this node's disk is full: {refusal}"),
            }
            sleep(RETRY).await;
        }
    }
}

fn others_have_room(node: &Node) -> bool {
    let (seating, roll) = (node.ledger.lock().seating(), node.roll.lock());
    let has_room = |id| roll.seated(id, &seating).is_some_and(|report| !report.is_disk_full());
    seating.membership().get_joint_config().iter().all(|voters| is_majority(voters, has_room))
}
