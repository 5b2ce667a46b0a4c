//! The servers, their clients, and what the operator has been told.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::testkit::Events;
use dialbook_engine::testkit::scheduler::{one_in, random};
use parking_lot::Mutex;

use super::checker::Checker;
use super::operator::Operator;
use super::server::{Process, Server};
use super::setup::{Setup, member, millis};
use super::workload::Request;
use crate::replication::runtime::executor::{self, sleep};
use crate::replication::{MemberConfig, NodeId, Role};

/// How often the test polls for a condition.
const POLL_INTERVAL: Duration = Duration::from_millis(20);

pub struct World {
    pub setup: Setup,
    /// Those that have been removed stay for a while.
    servers: RefCell<Vec<Rc<Server>>>,
    pub checker: Arc<Mutex<Checker>>,
    pub operator: Operator,
    pub figures: RefCell<Figures>,
}

#[derive(Debug, Default, PartialEq, Eq)]
pub struct Figures {
    pub counts: Events,
    pub longest: BTreeMap<&'static str, Duration>,
}

impl Figures {
    pub fn count(&mut self, event: &'static str, count: u64) {
        *self.counts.entry(event).or_default() += count;
    }

    pub fn time(&mut self, wait: &'static str, duration: Duration) {
        let longest = self.longest.entry(wait).or_default();
        *longest = duration.max(*longest);
    }

    pub fn add(&mut self, other: Self) {
        other.counts.into_iter().for_each(|(event, count)| self.count(event, count));
        other.longest.into_iter().for_each(|(wait, duration)| self.time(wait, duration));
    }
}

impl World {
    pub fn new(setup: Setup) -> Rc<Self> {
        let members = BTreeMap::from_iter((1..=setup.voters as NodeId).map(|id| (id, member(id, Role::Voter))));
        Rc::new(Self {
            setup,
            servers: RefCell::new(members.keys().map(|&id| Server::new(id, members.clone())).collect()),
            checker: Arc::default(),
            operator: Operator::new(members.into_keys()),
            figures: RefCell::default(),
        })
    }

    pub fn servers(&self) -> Vec<Rc<Server>> {
        self.servers.borrow().clone()
    }

    pub fn server(&self, id: NodeId) -> Rc<Server> {
        self.servers().into_iter().find(|server| server.id == id).expect("there is a server of that id")
    }

    pub fn add_server(&self, id: NodeId, members: BTreeMap<NodeId, MemberConfig>) {
        let server = Server::new(id, members);
        self.checker.lock().note_empty_folder(id);
        server.start(&self.setup);
        self.servers.borrow_mut().push(server);
    }

    pub fn discard_server(&self, id: NodeId) {
        self.server(id).kill();
        self.servers.borrow_mut().retain(|server| server.id != id);
    }

    pub fn active(&self) -> Option<(NodeId, Rc<Process>)> {
        let servers = self.servers.borrow();
        servers.iter().find_map(|server| Some((server.id, server.process().filter(|process| process.is_active())?)))
    }

    /// A random server, biased towards the active one.
    pub fn any_server(&self) -> Rc<Server> {
        match self.active().filter(|_| one_in(3)) {
            Some((id, _)) => self.server(id),
            None => random().choice(self.servers()).expect("there are servers"),
        }
    }

    pub fn count(&self, event: &'static str) {
        self.figures.borrow_mut().count(event, 1);
    }

    /// Runs after every step of any task.
    pub fn check_one_is_active_at_most(&self) {
        let mut active = None;
        for server in self.servers.borrow().iter().filter(|it| it.process().is_some_and(|process| process.is_active()))
        {
            if let Some(other) = active.replace(server.id) {
                self.checker.lock().check_not_both_active(other, server.id);
            }
        }
    }

    pub fn send(&self, server: &Server, request: Request) {
        if let Some(process) = server.process() {
            request.send(server.id, &process.engine, self.checker.clone());
        }
    }

    /// Sends a write to each node that would run it, lease or no lease.
    pub fn send_writes(&self) {
        for server in self.servers.borrow().iter() {
            if server.process().is_some_and(|process| process.engine.write_restriction().is_none()) {
                self.send(server, Request::write());
            }
        }
    }

    pub async fn run_clients(self: Rc<Self>) {
        loop {
            sleep(millis(1..=200)).await;
            self.send(&self.any_server(), Request::Read);
            if one_in(2) {
                (0..random().u8(1..4)).for_each(|_| self.send_writes());
            }
        }
    }

    /// A disk that has been cut off in the middle of an operation takes its machine with it.
    pub async fn finish_power_cuts(self: Rc<Self>) {
        loop {
            sleep(5 * POLL_INTERVAL).await;
            for server in self.servers().iter().filter(|it| it.is_started() && it.disk().has_crashed()) {
                tracing::info!("node {} has lost its power in the middle of a write", server.id);
                self.count("power cuts in the middle of a write");
                server.cut_power();
            }
        }
    }

    /// Fails the seed unless `condition` comes true within `limit`.
    pub async fn expect(&self, wait: &'static str, limit: Duration, mut condition: impl FnMut() -> bool) {
        let start = executor::now();
        while !condition() {
            assert!(executor::now() - start < limit, "no {wait} within {limit:?}\n{}", self.describe());
            sleep(POLL_INTERVAL).await;
        }
        tracing::info!("{wait} took {:?}", executor::now() - start);
        self.figures.borrow_mut().time(wait, executor::now() - start);
    }

    pub async fn expect_write(&self, wait: &'static str, limit: Duration) {
        let start = executor::now();
        let is_acknowledged = || {
            self.send_writes();
            self.checker.lock().has_acknowledged_since(start)
        };
        self.expect(wait, limit, is_acknowledged).await;
    }

    pub fn describe(&self) -> String {
        let describe = |server: &Rc<Server>| {
            let Some(status) = server.process().map(|process| process.status()) else {
                return format!("node {} is down\n", server.id);
            };
            let nodes = Vec::from_iter(status.nodes.iter().map(|it| (it.id, it.state, it.is_voting, it.level)));
            let (side, term, leader, trouble) = (status.side, status.term, status.leader, status.trouble);
            format!("node {}: {side:?}, term {term}, leader {leader:?}, {trouble:?}, {nodes:?}\n", server.id)
        };
        self.servers().iter().map(describe).collect()
    }
}
