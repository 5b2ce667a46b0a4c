//! SIGKILL under load: what was acknowledged survives, and nothing survives in part or out of order.
//!
//! Each writer owns its own keys and draws its writes from a seeded [`Workload`]. After a restart, the workload is
//! replayed to find how many writes lead to exactly the records that the server has.

mod records;
mod workload;

use std::collections::{BTreeSet, VecDeque};
use std::sync::mpsc::{self, Sender};
use std::thread;
use std::time::Duration;

use fastrand::Rng;

use self::records::Records;
use self::workload::Workload;
use crate::data_folder::checkpoints;
use crate::support::pdbi::{self, number, rc};
use crate::support::{Client, Server, Site};

const WRITERS: u64 = 4;
/// How many writes each writer keeps unanswered.
const WINDOW: usize = 48;

#[test]
fn acknowledged_writes_survive_whole_and_in_order_as_the_shards_change() {
    kill_repeatedly(1, &[4, 1, 3, 2, 5, 4, 2]);
}

#[test]
fn acknowledged_writes_survive_whole_and_in_order_with_more_shards_than_writers() {
    kill_repeatedly(2, &[7, 8, 5, 6, 8]);
}

/// Starts a server with each number of shards in turn, and kills all but the last under load.
fn kill_repeatedly(seed: u64, shard_counts: &[usize]) {
    let mut rng = Rng::with_seed(seed);
    let mut workloads: Vec<_> = (0..WRITERS).map(|writer| Workload::new(writer, rng.fork())).collect();
    let mut site = Site::new();
    site.set("storage.checkpoint_log_bytes", 65536);
    let mut server = site.start(shard_counts[0]);
    let mut level = number(&server.client().ok(workload::SETUP), "dblevel");

    for &shards in &shard_counts[1..] {
        let progress = write_until_killed(&mut server, &workloads, &mut rng);
        server = site.start(shards);
        let mut client = server.client();

        // Each surviving write took one level, and nothing else took any.
        let mut possible_levels = BTreeSet::from([level]);
        for (workload, progress) in workloads.iter_mut().zip(&progress) {
            let found = Records::retrieve(&mut client, workload);
            let lengths = resume(workload, progress, &found);
            possible_levels = possible_levels.iter().flat_map(|sum| lengths.iter().map(move |n| sum + n)).collect();
        }
        level = client.level();
        assert!(possible_levels.contains(&level), "the level is {level}, but the records imply {possible_levels:?}");
        assert!(progress.iter().all(|writer| writer.last_level <= level), "level {level} is behind {progress:?}");
    }
    assert!(!checkpoints(&site).is_empty(), "the load was too light to set off a checkpoint");
}

/// How far a writer got.
#[derive(Debug, Default)]
struct Progress {
    sent: u64,
    acknowledged: u64,
    last_level: u64,
}

fn write_until_killed(server: &mut Server, workloads: &[Workload], rng: &mut Rng) -> Vec<Progress> {
    let clients: Vec<_> = workloads.iter().map(|_| server.client()).collect();
    let (acknowledge, acknowledgements) = mpsc::channel();
    thread::scope(|scope| {
        let mut writers = Vec::new();
        for (client, workload) in clients.into_iter().zip(workloads) {
            let acknowledge = acknowledge.clone();
            writers.push(scope.spawn(move || write_until_cut_off(client, workload.clone(), &acknowledge)));
        }
        drop(acknowledge);

        let wanted = rng.usize(300..1500);
        let seen = acknowledgements.iter().take(wanted).count();
        // An acknowledgement comes just after a flush. The kill should land at other moments too.
        thread::sleep(Duration::from_micros(rng.u64(..5000)));
        server.kill();
        assert_eq!(seen, wanted, "the writers were cut off before the kill");
        writers.into_iter().map(|writer| writer.join().unwrap()).collect()
    })
}

fn write_until_cut_off(mut client: Client, mut workload: Workload, acknowledge: &Sender<()>) -> Progress {
    let mut progress = Progress::default();
    let mut unanswered = VecDeque::new();
    let mut can_send = true;
    loop {
        while can_send && unanswered.len() < WINDOW {
            let requests = workload.next_write();
            can_send = client.wire.try_write(&pdbi::frame(&requests)).is_ok();
            unanswered.push_back(requests);
            progress.sent += 1;
        }
        let Some(requests) = unanswered.pop_front() else { return progress };
        let mut last_reply = String::new();
        for request in requests {
            let Some(reply) = pdbi::read_reply(&mut client.wire) else { return progress };
            assert_eq!(rc(&reply), 0, "{request} got {reply}");
            last_reply = reply;
        }
        let level = number(&last_reply, "dblevel");
        assert!(level > progress.last_level, "level {level} came after {}", progress.last_level);
        progress.last_level = level;
        progress.acknowledged += 1;
        acknowledge.send(()).unwrap();
    }
}

/// Moves `workload` on to where it has made the records `found`, and returns after how many writes that is.
/// There may be several answers, as a delete can undo the write before it.
fn resume(workload: &mut Workload, progress: &Progress, found: &Records) -> Vec<u64> {
    for _ in 0..progress.acknowledged {
        workload.next_write();
    }
    let mut replay = workload.clone();
    let mut lengths = Vec::new();
    for length in progress.acknowledged..=progress.sent {
        if replay.records() == found {
            lengths.push(length);
            *workload = replay.clone();
        }
        replay.next_write();
    }
    assert!(
        !lengths.is_empty(),
        "no prefix of the writes gives the recovered records. {progress:?}. Against the acknowledged ones:\n{}",
        found.differences_from(workload.records())
    );
    lengths
}
