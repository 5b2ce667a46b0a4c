//! Three nodes that are killed, cut off, slowed, paused and wiped, while their clients follow the active side.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Mutex;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};
use std::{mem, thread};

use fastrand::Rng;
use rustix::process::Signal;

use crate::checker::{Access, Outcome, Transaction};
use crate::clients::{self, Client, INTERFACES};
use crate::support::cluster::{Cluster, NodeId, status_at};
use crate::support::proxy::Flow;
use crate::support::{Wire, eventually};
use crate::{check, setting};

/// Of every client, between one event and the next.
const TURNS: usize = 5;

#[derive(Clone, Copy, Debug)]
enum Fault {
    KillLeader,
    CutLeaderOff,
    PauseLeader,
    WipeLeader,
    StallLeadersLinks,
    /// The leader and one standby see each other only by way of the third.
    CutOneLink,
    SlowLinks,
    WipeStandby,
    SwitchOver,
    KillAll,
}

use Fault::*;
const FAULTS: [Fault; 10] = [
    KillLeader,
    CutLeaderOff,
    PauseLeader,
    WipeLeader,
    StallLeadersLinks,
    CutOneLink,
    SlowLinks,
    WipeStandby,
    SwitchOver,
    KillAll,
];

/// What the clients share with the thread that makes the faults.
#[derive(Default)]
struct Board {
    listeners: Mutex<BTreeMap<NodeId, BTreeMap<String, SocketAddr>>>,
    is_over: AtomicBool,
}

/// Ends the clients, after a panic too.
struct Curtain<'a>(&'a Board);

impl Drop for Curtain<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, SeqCst);
    }
}

#[test]
fn what_clients_see_across_failovers_is_strictly_serialisable() {
    let (seed, count) = (setting("DIALBOOK_HISTORY_SEED", 1), setting("DIALBOOK_HISTORY_FAULTS", FAULTS.len() as u64));
    let (mut rng, mut faults) = (Rng::with_seed(seed), FAULTS);
    rng.shuffle(&mut faults);
    let mut cluster = Cluster::new(&[""; 3], &INTERFACES.map(|interface| interface.listener()));
    cluster.set("storage.checkpoint_log_bytes", 65536).set("udr_soap.max_tx_requests", 50);
    let (mut cluster, mut clients) = (cluster.started(), Client::all(&mut rng));
    let site = crate::support::Site::new();
    clients::populate(&site, cluster.server(cluster.active()));

    let (board, turns) = (Board::default(), Vec::from_iter(clients.iter().map(|_| AtomicUsize::new(0))));
    let mut histories: Vec<_> = thread::scope(|scope| {
        let (curtain, board) = (Curtain(&board), &board);
        let spawn = |(client, turns)| scope.spawn(move || follow(client, board, turns));
        let threads = Vec::from_iter(clients.iter_mut().zip(&turns).map(spawn));
        let mut stage = Stage { cluster: &mut cluster, board, turns: &turns };
        stage.cluster.ids().into_iter().for_each(|id| stage.declare_keys(id));
        faults.into_iter().cycle().take(count as usize).for_each(|fault| stage.play(fault));
        drop(curtain);
        threads.into_iter().map(|thread| thread.join().unwrap()).collect()
    });

    let active = cluster.settle();
    for (client, histories) in clients.iter_mut().zip(&mut histories).take(INTERFACES.len()) {
        client.read_every_key(&mut client.connect(cluster.server(active)));
        histories.push(mem::take(&mut client.history));
    }
    check(clients.iter().map(|client| client.interface).zip(histories));
    cluster.settle();
    for format in ["pdbi", "udr-xml", "sds-csv"] {
        let export = |id| cluster.server(id).export(&["--format", format]);
        let records = |id| Vec::from_iter(export(id).lines().filter(|it| !it.starts_with('#')).map(String::from));
        assert!(cluster.others(active).into_iter().all(|id| records(id) == records(active)), "{format} differs");
    }
}

struct Stage<'a> {
    cluster: &'a mut Cluster,
    board: &'a Board,
    turns: &'a [AtomicUsize],
}

impl Stage<'_> {
    fn play(&mut self, fault: Fault) {
        let leader = self.cluster.settle();
        let standby = self.cluster.others(leader)[0];
        self.await_work();
        let start = Instant::now();
        match fault {
            KillLeader | WipeLeader => self.kill(leader),
            WipeStandby => self.kill(standby),
            CutLeaderOff => self.cluster.set_flow(leader, Flow::Cut),
            StallLeadersLinks => self.cluster.set_flow(leader, Flow::Stalled),
            SlowLinks => self.cluster.set_flow(leader, Flow::Slow),
            CutOneLink => self.cluster.set_flow_between(leader, standby, Flow::Cut),
            PauseLeader => self.cluster.server(leader).signal(Signal::STOP),
            SwitchOver => _ = self.cluster.command(standby, &["switchover", "--force"]).exited_with(0),
            KillAll => {
                self.cluster.ids().into_iter().for_each(|id| self.kill(id));
                self.cluster.others(leader).into_iter().for_each(|id| self.start(id));
            }
        }
        if !matches!(fault, WipeStandby | SlowLinks | CutOneLink) {
            self.cluster.active_among(&self.cluster.others(leader));
            println!("{fault:?}: another node was active after {:.2?}", start.elapsed());
        }
        match fault {
            // Its clients are held up with it, and others come and go meanwhile.
            PauseLeader => self.cluster.server(leader).signal(Signal::CONT),
            _ => self.await_work(),
        }
        self.cluster.set_flow(leader, Flow::Open);
        match fault {
            KillLeader | KillAll => self.start(leader),
            WipeLeader => self.start_wiped(leader),
            WipeStandby => self.start_wiped(standby),
            _ => {}
        }
        self.await_work();
    }

    fn await_work(&self) {
        let goals = Vec::from_iter(self.turns.iter().map(|turns| turns.load(SeqCst) + TURNS));
        let has_worked = || self.turns.iter().zip(&goals).all(|(turns, &goal)| turns.load(SeqCst) >= goal);
        eventually(|| has_worked().then_some(())).expect("every client gets on");
    }

    fn kill(&mut self, id: NodeId) {
        self.board.listeners.lock().unwrap().remove(&id);
        self.cluster.kill(id);
    }

    fn start(&mut self, id: NodeId) {
        self.cluster.start(id);
        self.declare_keys(id);
    }

    fn start_wiped(&mut self, id: NodeId) {
        self.cluster.wipe(id);
        self.start(id);
    }

    fn declare_keys(&self, id: NodeId) {
        self.board.listeners.lock().unwrap().insert(id, self.cluster.server(id).listeners().clone());
    }
}

/// Works on whichever node says that it is active, and returns a history for each connection.
fn follow(client: &mut Client, board: &Board, turns: &AtomicUsize) -> Vec<Vec<Transaction>> {
    let mut histories = Vec::new();
    client.is_of_cluster = true;
    while !board.is_over.load(SeqCst) {
        let nodes = board.listeners.lock().unwrap().clone();
        for listeners in nodes.values() {
            if let Some(term) = active_term(listeners["admin"])
                && let Some(mut wire) = client.interface.connect(listeners[client.interface.listener()])
            {
                while !board.is_over.load(SeqCst) && take_turn(client, &mut wire, listeners["admin"], term) {
                    turns.fetch_add(1, SeqCst);
                }
                histories.push(mem::take(&mut client.history));
            }
        }
        thread::sleep(Duration::from_millis(50));
    }
    histories
}

/// A standby's reads may lag. So they have to be current only if the node afterwards still says that it is active, in
/// the same term. Otherwise they only have to be of committed writes.
fn take_turn(client: &mut Client, wire: &mut Wire, admin: SocketAddr, term: u64) -> bool {
    let before = client.history.len();
    let goes_on = (0..3).all(|_| client.work(wire));
    let is_still_active = active_term(admin) == Some(term);
    let only_reads = |one: &&mut Transaction| one.accesses.iter().all(|access| matches!(access, Access::Read(..)));
    if !is_still_active {
        client.history[before..].iter_mut().filter(only_reads).for_each(|one| one.outcome = Outcome::Aborted);
    }
    goes_on && is_still_active
}

fn active_term(admin: SocketAddr) -> Option<u64> {
    status_at(admin).filter(|status| status["side"] == "active")?["term"].as_u64()
}
