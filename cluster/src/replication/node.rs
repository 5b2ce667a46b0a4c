//! The state that one node's tasks share. They run on one thread, so it changes only at their `await`s.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::OnceLock;
use std::time::Duration;

use dialbook_engine::Replica;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::epochs::Reconciliation;
use super::freshness::Readiness;
use super::lease::{Ack, Acks, Lease, Promise};
use super::log::{Exclusion, LogStore};
use super::options::{MemberConfig, NodeId, Options};
use super::peers::PeerTable;
use super::raft_types::Raft;
use super::runtime::{Instant, timeout};
use super::status::Status;
use super::types::{Member, Term, Vote};
use crate::link::Endpoint;

/// The polling interval for conditions that have no notification.
pub const TICK: Duration = Duration::from_millis(50);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(4);
/// Larger than any batch that the client connections' limits allow.
const MAX_MESSAGE_BYTES: u32 = 1 << 30;

pub struct Node {
    pub id: NodeId,
    pub options: Options,
    pub endpoint: Endpoint,
    pub replica: Replica,
    pub log: Mutex<LogStore>,
    pub state: Mutex<State>,
    pub peers: Mutex<PeerTable>,
    /// `status` and `readiness` are the only fields that other threads use.
    pub status: Mutex<Status>,
    pub readiness: Mutex<Readiness>,
    /// Notified when a vote, an entry, an acknowledgement or a report has arrived.
    pub changed: Notify,
    /// Notified to poll the peers' reports at once.
    pub reports_wanted: Notify,
    /// Held while entries or a snapshot are passed to Raft, so that no entry arrives between checking a snapshot and
    /// installing it.
    pub intake: tokio::sync::Mutex<()>,
    /// Held while Raft is stopped or started, or its epoch or data is replaced.
    pub restarts: tokio::sync::Mutex<()>,
    /// Held from choosing a membership change until it is complete.
    pub changing_members: tokio::sync::Mutex<()>,
    pub is_busy: OnceLock<Box<dyn Fn() -> bool + Send + Sync>>,
    pub on_change_of_side: OnceLock<Box<dyn Fn() + Send + Sync>>,
    /// The state machine's lock, and the term in which memory has run ahead of the log.
    pub ahead_in: tokio::sync::Mutex<Option<Term>>,
}

/// Identifies one period of leadership. Once it does not [hold](Node::holds), it never does again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct LeaderToken {
    pub vote: Vote,
    serial: u64,
}

#[derive(Default)]
pub struct State {
    /// `None` while the node is fenced, removed, failed or stopping, or has no disk space for its vote.
    pub raft: Option<Raft>,
    /// Incremented each time that Raft is stopped.
    pub raft_instance: u64,
    serial: u64,
    /// The period of leadership in which the engine is active, if it is.
    pub active_as: Option<LeaderToken>,
    pub acks: Acks,
    /// The last promise that this node made to a leader.
    pub promise: Option<Promise>,
    /// The last term whose leader has resigned in favour of this node. Cleared when Raft is stopped.
    pub resigned_term: Option<Term>,
    /// While this is in effect, the node neither becomes active nor campaigns.
    pub stepped_down: Option<SteppedDown>,
    /// The peers whose histories have diverged from this node's.
    pub conflicts: BTreeMap<NodeId, Reconciliation>,
    /// Memory has at least all that was committed when this node joined.
    pub has_data: bool,
    pub is_removed: bool,
    /// How long writing a vote takes, judging by the last write.
    pub vote_write_time: Duration,
    /// The last vote could not be written for lack of disk space. No peer has learnt of it.
    pub is_vote_unwritten: bool,
    /// The size of the last entries from the leader, if the log had no space for them.
    pub wanted_bytes: usize,
    /// The free space needed outside the log, if the last check found too little.
    pub wanted_free_bytes: u64,
    pub load_percent: Option<u8>,
    pub failure: Option<String>,
    pub is_stopping: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum SteppedDown {
    /// Until this time, to let a transfer target win its election.
    Until(Instant),
    /// After a forced handover: until this node is told to take over, or hears from another leader.
    ByCommand,
}

impl State {
    pub fn invalidate_tokens(&mut self) {
        (self.serial, self.active_as) = (self.serial + 1, None);
    }

    pub fn is_stepped_down(&self) -> bool {
        self.stepped_down
            .is_some_and(|stepped_down| !matches!(stepped_down, SteppedDown::Until(end) if end <= Instant::now()))
    }

    pub fn fenced_by(&self) -> Option<NodeId> {
        self.conflicts.iter().find(|(_, decision)| **decision == Reconciliation::FenceSelf).map(|(&id, _)| id)
    }

    /// Whether its promise to the leader is still in effect.
    pub fn has_live_promise(&self) -> bool {
        self.promise.is_some_and(|promise| Instant::now() < promise.until)
    }
}

impl Node {
    pub fn new(options: Options, replica: Replica, log: LogStore) -> Self {
        let endpoint = Endpoint {
            security: options.security.clone(),
            purpose: "replication",
            version: 1,
            id: options.node_id,
            handshake_timeout: HANDSHAKE_TIMEOUT,
            max_message_bytes: MAX_MESSAGE_BYTES,
        };
        // A promise may have been made just before the last stop.
        let promise = Promise::to(log.vote(), options.timing.longest_promise());
        let was_follower = log.vote().is_committed() && log.vote().leader_id.voted_for != Some(options.node_id);
        let promise = was_follower.then_some(promise);
        let mut state = State { promise, has_data: log.has_joined(), ..State::default() };
        match log.exclusion() {
            Some(Exclusion::Removed) => state.is_removed = true,
            Some(Exclusion::FencedBy(id)) => state.conflicts = [(id, Reconciliation::FenceSelf)].into(),
            None => {}
        }
        Self {
            id: options.node_id,
            options,
            endpoint,
            replica,
            log: Mutex::new(log),
            state: Mutex::new(state),
            peers: Mutex::default(),
            status: Mutex::default(),
            readiness: Mutex::default(),
            changed: Notify::new(),
            reports_wanted: Notify::new(),
            intake: ().into(),
            restarts: ().into(),
            changing_members: ().into(),
            is_busy: OnceLock::new(),
            on_change_of_side: OnceLock::new(),
            ahead_in: None.into(),
        }
    }

    pub fn raft(&self) -> Option<Raft> {
        self.state.lock().raft.clone()
    }

    /// Waits until `check` returns `Some`.
    pub async fn until<T>(&self, mut check: impl FnMut() -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            match check() {
                Some(outcome) => return outcome,
                None => _ = timeout(TICK, changed).await,
            }
        }
    }

    /// Waits until `condition` is true, and returns false if that takes longer than `time_limit`.
    pub async fn within(&self, time_limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
        timeout(time_limit, self.until(|| condition().then_some(()))).await.is_ok()
    }

    /// Whether Raft has this node as its leader.
    pub fn is_elected(&self) -> bool {
        let vote = self.log.lock().vote();
        vote.is_committed() && vote.leader_id.voted_for == Some(self.id) && self.state.lock().raft.is_some()
    }

    /// The current leader: this node while its lease holds, or the one to which it has an unexpired promise.
    pub fn leader(&self) -> Option<NodeId> {
        let vote = self.log.lock().vote();
        let is_heard = if self.is_elected() { self.lease().holds() } else { self.state.lock().has_live_promise() };
        vote.leader_id.voted_for.filter(|_| vote.is_committed() && is_heard)
    }

    pub fn leader_token(&self) -> Option<LeaderToken> {
        let (vote, serial) = (self.log.lock().vote(), self.state.lock().serial);
        (self.is_elected() && !self.state.lock().is_stepped_down()).then_some(LeaderToken { vote, serial })
    }

    pub fn holds(&self, token: LeaderToken) -> bool {
        self.leader_token() == Some(token)
    }

    /// The shorter of the leases under the effective and the committed membership, as another candidate may be using
    /// either.
    pub fn lease(&self) -> Lease {
        let (log, state) = (self.log.lock(), self.state.lock());
        let against = [log.committed(), log.last()].into_iter().flatten();
        against.map(|info| state.acks.lease(self.id, &info.membership)).min().unwrap_or(Lease::None)
    }

    /// Tells an active engine how long it may keep serving.
    pub fn renew_lease(&self) {
        let Some(token) = self.state.lock().active_as else { return };
        let is_same_vote = self.log.lock().vote() == token.vote;
        self.replica.set_lease(match self.lease() {
            Lease::Endless if is_same_vote => None,
            Lease::Until(end) if is_same_vote => Some(end),
            _ => Some(Instant::LONG_AGO),
        });
    }

    pub fn on_vote_changed(&self) {
        let (is_elected, mut state) = (self.is_elected(), self.state.lock());
        state.promise.take_if(|_| is_elected);
        state.acks = Acks::default();
        state.stepped_down.take_if(|stepped_down| matches!(stepped_down, SteppedDown::Until(_)));
        drop(state);
        self.renew_lease();
        self.changed.notify_waiters();
    }

    /// Records that a follower has accepted a call that was made under `vote`.
    pub fn record_ack(&self, from: NodeId, vote: Vote, ack: Ack) {
        if self.log.lock().vote() == vote {
            self.state.lock().acks.record(from, ack);
            self.renew_lease();
            self.changed.notify_waiters();
        }
    }

    /// Takes the node out of the cluster until the server is restarted. Reads go on.
    pub fn fail(&self, cause: impl Display) {
        self.log.lock().stop_writing();
        self.state.lock().failure.get_or_insert_with(|| {
            tracing::error!("{cause}; this node takes no further part in the cluster until it is restarted");
            cause.to_string()
        });
        self.changed.notify_waiters();
    }

    /// The members according to the log, or to the settings if there is no log yet. An address in the settings
    /// overrides the log's.
    pub fn members(&self) -> BTreeMap<NodeId, MemberConfig> {
        let membership = self.log.lock().membership();
        let member = |(&id, member): (&NodeId, &Member)| {
            let address = self.options.members.get(&id).unwrap_or(&member.config).address.clone();
            (id, MemberConfig { address, ..member.config.clone() })
        };
        if membership.log_id().is_some() {
            membership.nodes().map(member).collect()
        } else {
            self.options.members.clone()
        }
    }

    pub fn address_of(&self, id: NodeId) -> Option<String> {
        self.members().remove(&id).map(|member| member.address)
    }
}
