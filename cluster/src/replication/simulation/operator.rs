//! Orders, and what follows from the answers to them.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use dialbook_engine::testkit::scheduler::{one_in, random};

use super::setup::{LAST_NODE, MAX_VOTERS, member};
use super::world::World;
use crate::replication::runtime::spawn;
use crate::replication::{Cluster, NodeId, Refusal, Role, Status};

/// What the operator has been told of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Belief {
    /// It has been seen to vote.
    Voter,
    /// A replica, or a voter that may not have caught up.
    Member,
    /// An order about it has had no clear answer.
    Unsure,
    NoMember,
}

pub struct Operator {
    beliefs: RefCell<BTreeMap<NodeId, Belief>>,
    orders_under_way: Cell<usize>,
}

impl Operator {
    pub fn new(voters: impl Iterator<Item = NodeId>) -> Self {
        Self { beliefs: RefCell::new(voters.map(|id| (id, Belief::Voter)).collect()), orders_under_way: 0.into() }
    }

    pub fn nodes(&self, wanted: Belief) -> Vec<NodeId> {
        self.beliefs.borrow().iter().filter(|(_, belief)| **belief == wanted).map(|(&id, _)| id).collect()
    }

    pub fn is_waiting(&self) -> bool {
        self.orders_under_way.get() > 0
    }

    /// With the status of an active node that has no change under way. That also settles what was unsure.
    pub fn check_members(&self, status: &Status) {
        for (&id, belief) in self.beliefs.borrow_mut().iter_mut() {
            let found = match status.nodes.iter().find(|node| node.id == id) {
                Some(node) if node.is_voting => Belief::Voter,
                Some(_) => Belief::Member,
                None => Belief::NoMember,
            };
            assert!(
                *belief == Belief::Unsure || (*belief == Belief::NoMember) == (found == Belief::NoMember),
                "by the answers to the orders node {id} is {belief:?}, and it is {found:?}"
            );
            *belief = found;
        }
    }
}

/// A refusal that sends the operator to the status says that the outcome is open.
fn is_open(refusal: &Refusal) -> bool {
    refusal.to_string().contains("dialbook cluster status")
}

impl World {
    /// Gives any node an order, and has `conclude` told the answer, unless that node ends first.
    fn order(
        self: &Rc<Self>,
        order: impl AsyncFnOnce(Cluster) -> Result<(), Refusal> + 'static,
        conclude: impl FnOnce(&Self, Result<(), Refusal>) + 'static,
    ) {
        let (world, server) = (self.clone(), self.any_server());
        let Some(process) = server.process() else { return conclude(self, Err(Refusal::NoMate)) };
        let answer = process.run(order);
        self.operator.orders_under_way.update(|count| count + 1);
        spawn(async move {
            if let Ok(answer) = answer.await {
                tracing::info!("node {} answers {answer:?}", server.id);
                conclude(&world, answer);
            }
            world.operator.orders_under_way.update(|count| count - 1);
        });
    }

    fn change_members(
        self: &Rc<Self>,
        id: NodeId,
        if_done: Belief,
        order: impl AsyncFnOnce(Cluster) -> Result<(), Refusal> + 'static,
    ) {
        let before = self.operator.beliefs.borrow_mut().insert(id, Belief::Unsure).unwrap_or(Belief::NoMember);
        self.order(order, move |world, answer| {
            let (belief, event) = match answer {
                Ok(()) => (if_done, "changes of members made"),
                Err(refusal) if is_open(&refusal) => (Belief::Unsure, "changes of members left open"),
                Err(_) => (before, "changes of members refused"),
            };
            world.operator.beliefs.borrow_mut().insert(id, belief);
            world.count(event);
        });
    }

    /// Two voters always stay.
    pub fn order_any_removal(self: &Rc<Self>) {
        let mut candidates = self.operator.nodes(Belief::Voter);
        if candidates.len() <= 2 {
            candidates.clear();
        }
        candidates.extend(self.operator.nodes(Belief::Member));
        if let Some(id) = random().choice(candidates) {
            self.order_removal(id);
        }
    }

    pub fn order_removal(self: &Rc<Self>, id: NodeId) {
        tracing::info!("ordering the removal of node {id}");
        self.change_members(id, Belief::NoMember, async move |cluster| cluster.remove(id).await);
    }

    pub fn order_any_addition(self: &Rc<Self>) {
        self.order_addition(if self.servers().len() >= MAX_VOTERS || one_in(4) { Role::Replica } else { Role::Voter });
    }

    pub fn order_addition(self: &Rc<Self>, role: Role) {
        let (id, servers) = (self.operator.beliefs.borrow().len() as NodeId + 1, self.servers());
        if id > LAST_NODE {
            return;
        }
        let added = member(id, role);
        tracing::info!("ordering the addition of node {id} as a {:?}", added.role);
        let others = servers.iter().map(|server| (server.id, member(server.id, Role::Voter)));
        self.add_server(id, others.chain([(id, added.clone())]).collect());
        self.change_members(id, Belief::Member, async move |cluster| cluster.add(id, added).await);
    }

    pub fn order_switchover(self: &Rc<Self>) {
        let target = Some(self.any_server().id).filter(|_| !one_in(4));
        tracing::info!("ordering a switchover to {target:?}");
        let conclude = |world: &Self, _| world.count("switchovers among faults");
        self.order(async move |cluster| cluster.hand_over(target, false).await, conclude);
    }
}
