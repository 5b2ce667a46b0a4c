//! Sending admin commands to the simulated cluster.

use std::rc::Rc;

use dialbook_engine::testkit::scheduler::{one_in, random};

use super::operator::Expectation;
use super::setup::{LAST_NODE, MAX_VOTERS, member};
use super::world::World;
use crate::replication::runtime::spawn;
use crate::replication::{AdminError, Cluster, NodeId, Role};

/// An error that refers the operator to the status means that the outcome is unknown.
fn is_outcome_unknown(error: &AdminError) -> bool {
    error.to_string().contains("dialbook cluster status")
}

impl World {
    /// Sends a command to a random node, and passes the result to `conclude`, unless that node stops first.
    fn issue(
        self: &Rc<Self>,
        command: impl AsyncFnOnce(Cluster) -> Result<(), AdminError> + 'static,
        conclude: impl FnOnce(&Self, Result<(), AdminError>) + 'static,
    ) {
        let (world, server) = (self.clone(), self.any_server());
        let Some(process) = server.process() else { return conclude(self, Err(AdminError::NoQuorum)) };
        let answer = process.run(command);
        self.operator.commands_in_flight.update(|count| count + 1);
        spawn(async move {
            if let Ok(answer) = answer.await {
                tracing::info!("node {} answers {answer:?}", server.id);
                conclude(&world, answer);
            }
            world.operator.commands_in_flight.update(|count| count - 1);
        });
    }

    fn change_members(
        self: &Rc<Self>,
        id: NodeId,
        if_done: Expectation,
        command: impl AsyncFnOnce(Cluster) -> Result<(), AdminError> + 'static,
    ) {
        let before =
            self.operator.expectations.borrow_mut().insert(id, Expectation::Unsure).unwrap_or(Expectation::NoMember);
        self.issue(command, move |world, answer| {
            let (expectation, event) = match answer {
                Ok(()) => (if_done, "changes of members made"),
                Err(error) if is_outcome_unknown(&error) => (Expectation::Unsure, "changes of members left open"),
                Err(_) => (before, "changes of members refused"),
            };
            world.operator.expectations.borrow_mut().insert(id, expectation);
            world.count(event);
        });
    }

    /// Two voters always stay.
    pub fn issue_any_removal(self: &Rc<Self>) {
        let mut candidates = self.operator.nodes(Expectation::Voter);
        if candidates.len() <= 2 {
            candidates.clear();
        }
        candidates.extend(self.operator.nodes(Expectation::Member));
        if let Some(id) = random().choice(candidates) {
            self.issue_removal(id);
        }
    }

    pub fn issue_removal(self: &Rc<Self>, id: NodeId) {
        tracing::info!("ordering the removal of node {id}");
        self.change_members(id, Expectation::NoMember, async move |cluster| cluster.remove(id).await);
    }

    pub fn issue_any_addition(self: &Rc<Self>) {
        self.issue_addition(if self.servers().len() >= MAX_VOTERS || one_in(4) { Role::Replica } else { Role::Voter });
    }

    pub fn issue_addition(self: &Rc<Self>, role: Role) {
        let (id, servers) = (self.operator.expectations.borrow().len() as NodeId + 1, self.servers());
        if id > LAST_NODE {
            return;
        }
        let added = member(id, role);
        tracing::info!("ordering the addition of node {id} as a {:?}", added.role);
        let others = servers.iter().map(|server| (server.id, member(server.id, Role::Voter)));
        self.add_server(id, others.chain([(id, added.clone())]).collect());
        self.change_members(id, Expectation::Member, async move |cluster| cluster.add(id, added).await);
    }

    pub fn issue_switchover(self: &Rc<Self>) {
        let target = Some(self.any_server().id).filter(|_| !one_in(4));
        tracing::info!("ordering a switchover to {target:?}");
        let conclude = |world: &Self, _| world.count("switchovers among faults");
        self.issue(async move |cluster| cluster.hand_over(target, false).await, conclude);
    }
}
