//! The membership that an operator expects, given the results of admin commands.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;

use crate::replication::{NodeId, Status};

/// What the operator has been told of a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expectation {
    /// It has been seen to vote.
    Voter,
    /// A replica, or a voter that may not have caught up.
    Member,
    /// A command about it has had no definite result.
    Unsure,
    NoMember,
}

pub struct Operator {
    pub expectations: RefCell<BTreeMap<NodeId, Expectation>>,
    pub commands_in_flight: Cell<usize>,
}

impl Operator {
    pub fn new(voters: impl Iterator<Item = NodeId>) -> Self {
        Self {
            expectations: RefCell::new(voters.map(|id| (id, Expectation::Voter)).collect()),
            commands_in_flight: 0.into(),
        }
    }

    pub fn nodes(&self, wanted: Expectation) -> Vec<NodeId> {
        self.expectations
            .borrow()
            .iter()
            .filter(|(_, expectation)| **expectation == wanted)
            .map(|(&id, _)| id)
            .collect()
    }

    pub fn is_waiting(&self) -> bool {
        self.commands_in_flight.get() > 0
    }

    /// Checks the expectations against the status of an active node that has no change pending, and resolves the unsure
    /// ones.
    pub fn check_members(&self, status: &Status) {
        for (&id, expectation) in self.expectations.borrow_mut().iter_mut() {
            let found = match status.nodes.iter().find(|node| node.id == id) {
                Some(node) if node.is_voting => Expectation::Voter,
                Some(_) => Expectation::Member,
                None => Expectation::NoMember,
            };
            assert!(
                *expectation == Expectation::Unsure
                    || (*expectation == Expectation::NoMember) == (found == Expectation::NoMember),
                "by the results of the commands node {id} is {expectation:?}, and it is {found:?}"
            );
            *expectation = found;
        }
    }
}
