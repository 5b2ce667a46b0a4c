//! The real replication code, engine and log, on simulated machines that a seed drives.
//!
//! Threads, clocks and connections are in `simulated_runtime`. The disk is that of the log's simulation.
//!
//! | module | job |
//! | --- | --- |
//! | `setup`, `server`, `world` | A cluster and its clients. |
//! | `workload`, `checker` | The requests, and the invariants of their replies. |
//! | `faults` | Injecting and clearing faults. |
//! | `operator`, `commands` | Admin commands, and the membership that their results imply. |
//! | `episodes` | What happens in one seed, and how soon the cluster must recover. |
//! | `scenarios` | Scripted sequences of rare events. |
//!
//! `SEEDS=7..8 LOG=dialbook_cluster=info cargo test -p dialbook-cluster stays_safe` replays seed 7, with its log.

mod checker;
mod commands;
mod episodes;
mod faults;
mod operator;
mod scenarios;
mod server;
mod setup;
mod workload;
mod world;

use std::cell::Cell;
use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;

use dialbook_engine::testkit::{chosen_seeds, scheduler};
use setup::Setup;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::prelude::*;
use world::{Figures, World};

use super::runtime::{executor, network};

const USUAL_SEEDS: Range<u64> = 0..30;

#[derive(Debug, PartialEq, Eq)]
struct Outcome {
    figures: Figures,
    trace: u64,
}

/// An error is the message of the check that failed.
fn simulate(
    seed: u64,
    setup: impl FnOnce() -> Setup,
    script: impl AsyncFnOnce(Rc<World>) + 'static,
) -> Result<Outcome, String> {
    scheduler::start(seed);
    let setup = setup();
    executor::start(setup.machines());
    network::start(setup.round_trip);
    tracing::info!("{setup:?}");
    let (world, has_ended) = (World::new(setup), Rc::new(Cell::new(false)));
    let (played, ending) = (world.clone(), has_ended.clone());
    super::runtime::spawn(async move {
        script(played).await;
        ending.set(true);
    });
    let ran = panic::catch_unwind(AssertUnwindSafe(|| {
        while !has_ended.get() {
            executor::step();
            world.check_one_is_active_at_most();
        }
    }));
    let mut figures = world.figures.take();
    figures.count("simulated seconds", executor::now().as_secs());
    figures.count("confirmed writes", world.checker.lock().confirmed_level());
    let trace = executor::trace();
    executor::end_all();
    ran.map(|()| Outcome { figures, trace }).map_err(|panic| panic.downcast_ref().cloned().unwrap_or_default())
}

/// Prints what `LOG` asks for, with the simulated time and the machine.
fn log() -> Option<tracing::subscriber::DefaultGuard> {
    let targets: Targets =
        std::env::var("LOG").ok()?.parse().expect("LOG is such as dialbook_cluster=info,openraft=debug");
    let stamp: fn(&mut Writer<'_>) -> std::fmt::Result =
        |out| write!(out, "{:9.4} [{}]", executor::now().as_secs_f64(), executor::current_machine());
    let all = tracing_subscriber::fmt().with_max_level(tracing::Level::TRACE).with_timer(stamp).with_test_writer();
    Some(tracing::subscriber::set_default(all.finish().with(targets)))
}

#[test]
fn the_cluster_stays_safe_and_recovers() {
    let (seeds, _log) = (chosen_seeds().unwrap_or(USUAL_SEEDS), log());
    let (mut figures, mut failed) = (Figures::default(), Vec::new());
    for seed in seeds.clone() {
        match simulate(seed, Setup::random, World::play) {
            Ok(outcome) => figures.add(outcome.figures),
            Err(cause) => failed.push(format!("seed {seed} failed: {}", cause.lines().next().unwrap_or("a panic"))),
        }
    }
    println!("{figures:#?}");
    assert!(failed.is_empty(), "{}\nreplay it with SEEDS=N..N+1 LOG=dialbook_cluster=info", failed.join("\n"));
    for event in [
        "changes of members made",
        "changes of members refused",
        "clock jumps",
        "full disks",
        "partitions",
        "planned switchovers",
        "power cuts in the middle of a write",
        "timed failovers",
        "wiped folders",
    ] {
        assert!(seeds != USUAL_SEEDS || figures.counts.contains_key(event), "no seed had {event}");
    }
}

/// Two nodes that keep campaigning in the same term, one that trails by a term, switchovers over slow links, and a
/// follower that gains too slowly on its leader.
#[test]
fn seeds_that_have_found_a_fault_pass() {
    for seed in [2667, 7659, 3508, 3772, 41] {
        simulate(seed, Setup::random, World::play).unwrap_or_else(|cause| panic!("seed {seed}: {cause}"));
    }
}

#[test]
fn a_seed_always_plays_out_alike() {
    for seed in chosen_seeds().unwrap_or(0..3) {
        assert_eq!(
            simulate(seed, Setup::random, World::play),
            simulate(seed, Setup::random, World::play),
            "seed {seed}"
        );
    }
}

#[test]
fn a_lease_whose_clock_stops_in_a_suspend_is_caught() {
    let setup = || Setup { clocks_stop_in_suspend: true, ..Setup::quick(3) };
    assert!((0..200).any(|seed| simulate(seed, setup, World::play).is_err_and(|cause| cause.contains("both active"))));
}
