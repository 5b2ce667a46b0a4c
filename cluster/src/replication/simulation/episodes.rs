//! What happens in one seed's simulation. Each episode starts and ends with a healthy cluster.

use std::rc::Rc;
use std::time::Duration;

use dialbook_engine::testkit::scheduler::{one_in, random};

use super::faults::Fault;
use super::operator::Expectation;
use super::setup::millis;
use super::workload::Request;
use super::world::World;
use crate::replication::runtime::executor::{self, sleep};
use crate::replication::runtime::spawn;
use crate::replication::types::LogIdExt;
use crate::replication::{Durability, NodeState, NodeStatus, Role, Status};

const EPISODES: usize = 3;

/// The limit for a healthy cluster's failover, with a round trip or a sync of up to 300 ms.
const SLOW_FAILOVER: Duration = Duration::from_secs(10);
/// What a failover may take beyond `failover_ms`, with quick links and disks.
const FAILOVER_MARGIN: Duration = Duration::from_millis(400);
const QUICK_SWITCHOVER: Duration = Duration::from_millis(500);
/// The limit for taking writes again once a majority is healthy, whatever came before.
pub const RECOVERY: Duration = Duration::from_secs(30);
const QUICK_RECOVERY: Duration = Duration::from_secs(10);
/// The limit for all nodes to catch up, and all commands to be answered.
const SETTLING: Duration = Duration::from_secs(60);

impl World {
    pub async fn begin(self: &Rc<Self>) {
        spawn(self.clone().run_clients());
        spawn(self.clone().finish_power_cuts());
        self.clear_faults(&[]).await;
        self.expect_write("first write", RECOVERY).await;
        self.settle().await;
    }

    pub async fn play(self: Rc<Self>) {
        self.begin().await;
        for _ in 0..EPISODES {
            // The nodes' reports of each other are then up to date.
            sleep(2 * self.setup.round_trip + millis(150..=600)).await;
            match random().u8(..5) {
                0 => self.switch_over().await,
                1 if self.operator.nodes(Expectation::Voter).len() > 2 => self.fail_over().await,
                _ => self.inject_faults().await,
            }
            self.settle().await;
        }
    }

    pub async fn switch_over(&self) {
        let (active, _) = self.active().expect("a healthy cluster has an active node");
        let voters = self.operator.nodes(Expectation::Voter);
        let target = random().choice(Vec::from_iter(voters.into_iter().filter(|&id| id != active))).unwrap();
        let report = |id| self.server(id).process().expect("all nodes are running").cluster.node.report();
        let has_log = || report(target).last_entry.is_some_and(|last| last.index() >= report(active).applied_index);
        self.expect("catching up", SETTLING, has_log).await;
        let (process, start) = (self.any_server().process().expect("all nodes are running"), executor::now());
        tracing::info!("switching over from node {active} to node {target}");
        let answer = process.run(async move |cluster| cluster.hand_over(Some(target), false).await).await.unwrap();
        assert_eq!(answer, Ok(()), "a planned switchover failed\n{}", self.describe());
        assert_eq!(self.active().map(|(id, _)| id), Some(target), "a planned switchover led to another node");
        self.count("planned switchovers");
        if self.setup.is_quick() {
            let took = executor::now() - start;
            assert!(took < QUICK_SWITCHOVER, "a planned switchover took {took:?}");
            self.figures.borrow_mut().time("quick switchover", took);
        }
    }

    async fn fail_over(&self) {
        let (active, _) = self.active().expect("a healthy cluster has an active node");
        let (wait, limit) = match (self.setup.is_quick(), self.setup.failover_ms) {
            (true, ms @ ..2000) => ("failover at 600 ms", Duration::from_millis(ms) + FAILOVER_MARGIN),
            (true, ms) => ("failover at 2000 ms", Duration::from_millis(ms) + FAILOVER_MARGIN),
            (false, _) => ("slow failover", SLOW_FAILOVER),
        };
        let faults = [Fault::Kill, Fault::PowerCut, Fault::Isolation, Fault::Suspend(limit)];
        self.inject(random().choice(faults).unwrap(), &self.server(active));
        self.expect_write(wait, limit).await;
        self.count("timed failovers");
    }

    async fn inject_faults(self: &Rc<Self>) {
        // A membership change that needs the vote of a node that is then wiped can never be committed.
        let wiped = one_in(6).then(|| self.any_server());
        let steps = random().usize(1..=6);
        let (wipe_at, mut faulty, mut has_filled_disk) = (random().usize(..steps), Vec::new(), false);
        for step in 0..steps {
            match (random().u8(..12), &wiped) {
                (_, Some(server)) if step == wipe_at => self.wipe(server),
                (0 | 1, None) => self.issue_any_removal(),
                (2, None) => self.issue_any_addition(),
                (3, _) => self.issue_switchover(),
                (4, _) => self.any_server().start(&self.setup),
                _ => {
                    let (fault, server) = (Fault::random(), self.any_server());
                    has_filled_disk |= matches!(fault, Fault::FullDisk(_));
                    self.inject(fault, &server);
                    faulty.push(server.id);
                }
            }
            sleep(if one_in(2) { self.setup.round_trip + millis(0..=20) } else { millis(0..=2500) }).await;
        }
        let voters = self.operator.nodes(Expectation::Voter).len();
        faulty.truncate(((voters - 1) / 2).saturating_sub(wiped.iter().count()));
        self.clear_faults(&faulty).await;
        if self.setup.durability == Durability::Majority || faulty.is_empty() {
            match self.setup.is_quick() {
                true => self.expect_write("quick recovery", QUICK_RECOVERY).await,
                false => self.expect_write("slow recovery", RECOVERY).await,
            }
            self.count("timed recoveries");
        }
        if has_filled_disk {
            // A handover that a full disk has set off takes two calls on new connections before anything shows it.
            self.clear_faults(&[]).await;
            sleep(Duration::from_millis(500) + 10 * self.setup.round_trip).await;
        }
    }

    /// Clears all faults. Every member must then catch up by itself, and the membership must match the commands'
    /// results.
    pub async fn settle(&self) {
        self.clear_faults(&[]).await;
        self.expect("answer to every order", SETTLING, || !self.operator.is_waiting()).await;
        self.expect_write("write with no faults", RECOVERY).await;
        let level = self.checker.lock().confirmed_level();
        let has_caught_up = |id| {
            let has_shown = self.checker.lock().has_shown(id, level);
            if !has_shown {
                self.send(&self.server(id), Request::Read);
            }
            has_shown
        };
        let is_settled = || {
            let Some(status) = self.active().map(|(_, process)| process.status()) else { return false };
            let agrees = |id| self.server(id).process().is_some_and(|it| is_same_and_healthy(&it.status(), &status));
            status.nodes.iter().all(|node| has_caught_up(node.id) && agrees(node.id))
        };
        self.expect("catching up", SETTLING, is_settled).await;
        self.operator.check_members(&self.active().expect("it has just been seen").1.status());
        let gone = self.operator.nodes(Expectation::NoMember);
        for server in self.servers().into_iter().filter(|server| gone.contains(&server.id)) {
            let is_refusing = || server.process().is_some_and(|process| process.engine.unready().is_some());
            self.expect("refusal by a node that is no member", SETTLING, is_refusing).await;
            self.discard_server(server.id);
        }
    }
}

fn is_same_and_healthy(status: &Status, actives: &Status) -> bool {
    let is_healthy = |it: &NodeStatus| it.state == NodeState::Coherent && it.is_voting == (it.role == Role::Voter);
    status.term == actives.term
        && status.leader == Some(actives.node_id)
        && status.trouble.is_none()
        && status.pending_change.is_none()
        && status.nodes.iter().map(|node| node.id).eq(actives.nodes.iter().map(|node| node.id))
        && status.nodes.iter().all(is_healthy)
}
