//! What the tasks of one node share. They run on one thread, so nothing changes between two of their `await`s.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use dialbook_engine::Replica;
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::lease::{Answer, Answers, Lease};
use super::lineage::{History, Verdict};
use super::log::{Exclusion, Ledger};
use super::machine::Machine;
use super::promise::Promise;
use super::readiness::Readiness;
use super::roll::{Details, Report, Roll};
use super::runtime::{Instant, timeout};
use super::types::{FRAME_BYTES, Raft, Vote};
use super::wire::Trailing;
use super::{Durability, Member, NodeId, Options, Status};
use crate::link::Endpoint;

/// How often conditions are looked at that nothing announces.
pub const TICK: Duration = Duration::from_millis(50);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(4);
/// Above any batch that the connections' limits let through.
const MAX_MESSAGE_BYTES: u32 = 1 << 30;

pub struct Node {
    pub id: NodeId,
    pub options: Options,
    pub endpoint: Endpoint,
    pub replica: Replica,
    pub ledger: Mutex<Ledger>,
    pub state: Mutex<State>,
    pub roll: Mutex<Roll>,
    /// This and the next are the only parts that other threads use.
    pub status: Mutex<Status>,
    pub readiness: Mutex<Readiness>,
    /// Rung when a vote, an entry, an answer or a report has come.
    pub changed: Notify,
    /// Rung to have the other nodes asked for their reports at once.
    pub reports_wanted: Notify,
    /// Held while Raft is given entries or a snapshot, so that none slip in between a snapshot's check and its use.
    pub intake: tokio::sync::Mutex<()>,
    /// Held while Raft is stopped, started, or the history under it is changed.
    pub restarts: tokio::sync::Mutex<()>,
    /// Held from choosing a change of members until it is made.
    pub changing_members: tokio::sync::Mutex<()>,
    pub is_busy: OnceLock<Box<dyn Fn() -> bool + Send + Sync>>,
    pub on_change_of_side: OnceLock<Box<dyn Fn() + Send + Sync>>,
    ahead_in: tokio::sync::Mutex<Option<u64>>,
}

/// One stay in office of an elected leader. Once it does not [hold](Node::holds), it never does again.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Claim {
    pub vote: Vote,
    turn: u64,
}

#[derive(Default)]
pub struct State {
    /// `None` while the node is fenced or removed, has failed, has no room for its vote or is stopping.
    pub raft: Option<Raft>,
    /// Counts Raft's stops.
    pub run: u64,
    turn: u64,
    /// The claim under which the engine says that it is active.
    pub active_as: Option<Claim>,
    pub answers: Answers,
    /// The last that it made to a leader.
    pub promise: Option<Promise>,
    /// The last term whose leader has resigned in favour of this node, in this run of Raft.
    pub resigned_term: Option<u64>,
    /// It will neither be active nor stand for election.
    pub aside: Option<Aside>,
    /// The nodes whose histories can't be reconciled with this one's.
    pub conflicts: BTreeMap<NodeId, Verdict>,
    /// Memory has at least all that was committed when this node joined.
    pub has_data: bool,
    pub is_removed: bool,
    /// How long writing a vote takes, judging by the last write.
    pub vote_write_time: Duration,
    /// The disk had no room for the last vote. Nobody has been told of it.
    pub is_vote_unwritten: bool,
    /// The size of the last thing from the leader, if there was no room for it.
    pub wanted_bytes: usize,
    /// The free space that it needed outside the log, if there was too little.
    pub wanted_free_bytes: u64,
    pub load_percent: Option<u8>,
    pub failure: Option<String>,
    pub is_stopping: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Aside {
    /// For a node that is taking over.
    Until(Instant),
    /// Until a switchover says otherwise, or another leads.
    ByOrder,
}

impl State {
    pub fn end_claims(&mut self) {
        (self.turn, self.active_as) = (self.turn + 1, None);
    }

    pub fn is_aside(&self) -> bool {
        self.aside.is_some_and(|aside| !matches!(aside, Aside::Until(end) if end <= Instant::now()))
    }

    pub fn fenced_by(&self) -> Option<NodeId> {
        self.conflicts.iter().find(|(_, verdict)| **verdict == Verdict::Fenced).map(|(&id, _)| id)
    }

    /// Whether the promise that it made to the leader still binds it.
    pub fn hears_leader(&self) -> bool {
        self.promise.is_some_and(|promise| Instant::now() < promise.until)
    }
}

impl Node {
    pub fn new(options: Options, replica: Replica, ledger: Ledger) -> Self {
        let endpoint = Endpoint {
            security: options.security.clone(),
            purpose: "replication",
            version: 1,
            id: options.node_id,
            handshake_timeout: HANDSHAKE_TIMEOUT,
            max_message_bytes: MAX_MESSAGE_BYTES,
        };
        // A promise may have been made just before the last stop.
        let promise = Promise::to(ledger.vote(), options.timing.longest_promise());
        let was_follower = ledger.vote().is_committed() && ledger.vote().leader_id.voted_for != Some(options.node_id);
        let promise = was_follower.then_some(promise);
        let mut state = State { promise, has_data: ledger.has_joined(), ..State::default() };
        match ledger.exclusion() {
            Some(Exclusion::Removed) => state.is_removed = true,
            Some(Exclusion::FencedBy(id)) => state.conflicts = [(id, Verdict::Fenced)].into(),
            None => {}
        }
        Self {
            id: options.node_id,
            options,
            endpoint,
            replica,
            ledger: Mutex::new(ledger),
            state: Mutex::new(state),
            roll: Mutex::default(),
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

    pub async fn machine(self: &Arc<Self>) -> Machine<'_> {
        Machine { node: self, ahead_in: self.ahead_in.lock().await }
    }

    pub fn raft(&self) -> Option<Raft> {
        self.state.lock().raft.clone()
    }

    /// Waits until `check` gives something.
    pub async fn until<T>(&self, mut check: impl FnMut() -> Option<T>) -> T {
        loop {
            let changed = self.changed.notified();
            match check() {
                Some(outcome) => return outcome,
                None => _ = timeout(TICK, changed).await,
            }
        }
    }

    /// Whether `is_so` comes true in time.
    pub async fn within(&self, patience: Duration, mut is_so: impl FnMut() -> bool) -> bool {
        timeout(patience, self.until(|| is_so().then_some(()))).await.is_ok()
    }

    /// Whether Raft has this node as its leader.
    pub fn is_elected(&self) -> bool {
        let vote = self.ledger.lock().vote();
        vote.is_committed() && vote.leader_id.voted_for == Some(self.id) && self.state.lock().raft.is_some()
    }

    /// The leader that is being heard from.
    pub fn leader(&self) -> Option<NodeId> {
        let vote = self.ledger.lock().vote();
        let is_heard = if self.is_elected() { self.lease().holds() } else { self.state.lock().hears_leader() };
        vote.leader_id.voted_for.filter(|_| vote.is_committed() && is_heard)
    }

    pub fn claim(&self) -> Option<Claim> {
        let (vote, turn) = (self.ledger.lock().vote(), self.state.lock().turn);
        (self.is_elected() && !self.state.lock().is_aside()).then_some(Claim { vote, turn })
    }

    pub fn holds(&self, claim: Claim) -> bool {
        self.claim() == Some(claim)
    }

    /// A rival may go by the members in force, or by the last that were committed.
    pub fn lease(&self) -> Lease {
        let (ledger, state) = (self.ledger.lock(), self.state.lock());
        let against = [ledger.committed(), ledger.last()].into_iter().flatten();
        against.map(|slot| state.answers.lease(self.id, &slot.seating)).min().unwrap_or(Lease::None)
    }

    /// Tells an active engine how long it may go on answering.
    pub fn renew_lease(&self) {
        let Some(claim) = self.state.lock().active_as else { return };
        let is_same_vote = self.ledger.lock().vote() == claim.vote;
        self.replica.set_lease(match self.lease() {
            Lease::Endless if is_same_vote => None,
            Lease::Until(end) if is_same_vote => Some(end),
            _ => Some(Instant::LONG_AGO),
        });
    }

    pub fn note_new_vote(&self) {
        let (is_elected, mut state) = (self.is_elected(), self.state.lock());
        state.promise.take_if(|_| is_elected);
        state.answers = Answers::default();
        state.aside.take_if(|aside| matches!(aside, Aside::Until(_)));
        drop(state);
        self.renew_lease();
        self.changed.notify_waiters();
    }

    /// A follower has accepted `vote`.
    pub fn note_answer(&self, from: NodeId, vote: Vote, answer: Answer) {
        if self.ledger.lock().vote() == vote {
            self.state.lock().answers.note(from, answer);
            self.renew_lease();
            self.changed.notify_waiters();
        }
    }

    /// Takes the node out of the cluster until the server is restarted. Reads go on.
    pub fn fail(&self, cause: impl Display) {
        self.ledger.lock().give_up();
        self.state.lock().failure.get_or_insert_with(|| {
            tracing::error!("{cause}; this node takes no further part in the cluster until it is restarted");
            cause.to_string()
        });
        self.changed.notify_waiters();
    }

    /// Those of the log, or for want of one those of the settings. The settings say best where to call each.
    pub fn members(&self) -> BTreeMap<NodeId, Member> {
        let seating = self.ledger.lock().seating();
        let member = |(&id, seat): (&NodeId, &super::types::Seat)| {
            let address = self.options.members.get(&id).unwrap_or(&seat.member).address.clone();
            (id, Member { address, ..seat.member.clone() })
        };
        if seating.log_id().is_some() { seating.nodes().map(member).collect() } else { self.options.members.clone() }
    }

    pub fn address_of(&self, id: NodeId) -> Option<String> {
        self.members().remove(&id).map(|member| member.address)
    }

    pub fn report(&self) -> Report {
        let (is_disk_full, has_room) = (self.is_disk_full(), self.replica.has_room_for(FRAME_BYTES));
        let has_majority_without_leader = self.has_majority_without_leader(is_disk_full);
        let (is_elected, ledger, state) = (self.is_elected(), self.ledger.lock(), self.state.lock());
        let ([committed, last], seating) = (ledger.marks(), ledger.seating());
        let others = Vec::from_iter(seating.voter_ids().filter(|&id| id != self.id));
        let is_voter = seating.voter_ids().any(|id| id == self.id);
        let is_seated = is_voter
            && seating.membership().get_node(&self.id).is_some_and(|seat| seat.incarnation == ledger.incarnation());
        let is_backed = !others.is_empty() && {
            let roll = self.roll.lock();
            roll.has_majority(self.id, &seating, |it| it.history.lineage.epoch_id() == ledger.lineage.epoch_id())
        };
        let (witness, second_witness) = match others[..] {
            _ if self.options.durability == Durability::Disk => (None, None),
            [mate] if is_seated => (Some(mate), None),
            [one, other] if !is_voter => (Some(one), Some(other)),
            _ => (None, None),
        };
        let members = ledger.committed().map(|slot| slot.seating.clone()).unwrap_or_default();
        let details = Details {
            is_disk_full,
            can_vote: !state.is_vote_unwritten,
            members_index: members.log_id().map_or(0, |id| id.index),
            members: members.nodes().map(|(&id, seat)| (id, seat.incarnation)).collect(),
            has_data: state.has_data,
            is_removed: state.is_removed,
            has_majority_without_leader,
            second_witness,
            has_yielded: ledger.has_yielded(),
            schema_fingerprint: self.options.schema_fingerprint,
        };
        Report {
            incarnation: ledger.incarnation(),
            history: History { lineage: ledger.lineage.clone(), committed, last, witness, is_backed },
            last_entry: ledger.last().map(|slot| slot.id),
            applied_index: ledger.committed().map_or(0, |slot| slot.id.index),
            level: self.replica.engine.durable_level(),
            is_active: self.replica.engine.is_active(),
            // Writing what the leader sent can take longer than a promise lasts.
            has_leader: is_elected || state.hears_leader() || self.intake.try_lock().is_err(),
            may_stand: is_seated && has_room && state.raft.is_some() && !state.is_aside(),
            load_percent: state.load_percent,
            is_fenced: state.fenced_by().is_some(),
            has_failed: state.failure.is_some(),
            details: Trailing(Some(details)),
        }
    }
}
