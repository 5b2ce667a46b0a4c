//! The real log, checkpoints, recovery, shards and coordinator, on a simulated disk under a seeded scheduler.
//!
//! One seed is one store, and several *boots* of a server on it. Each boot recovers, is checked against the model,
//! serves some clients, and is ended by a power cut, a kill or a clean stop. Only the threads are left out: what they
//! would do is done by tasks that take turns as the seed says.
//!
//! `SEEDS=7..8 cargo test -p dialbook-engine simulation` replays seed 7.

mod boot;
mod model;
mod turn;
mod workload;

use std::ops::Range;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Arc;

use boot::Boot;
use model::Model;

use crate::testkit::disk::{self, Disk, Plan};
use crate::testkit::{Events, chosen_seeds, scheduler};

const USUAL_SEEDS: Range<u64> = 0..300;
const BOOTS: usize = 5;

fn simulate(seed: u64, disk: Disk, events: &mut Events) {
    scheduler::start(seed);
    let (disk, mut model) = (Arc::new(disk), Model::default());
    let damage_before = scheduler::random().usize(..4 * BOOTS);
    for boot in 0..BOOTS {
        if boot == damage_before && disk.damage_newest_checkpoint() {
            disk.note("damaged checkpoints");
        }
        disk.start(Plan::random());
        match Boot::recover(&disk, &mut model) {
            Ok(boot) => boot.serve(&mut model),
            Err(dialbook_wal::Error::Io { .. }) => disk.note("interrupted recoveries"),
            Err(refusal) => panic!("recovery refused what a crash left: {refusal}"),
        }
        disk.crash();
    }
    disk.start(Plan::FAULTLESS);
    Boot::recover(&disk, &mut model).expect("a sound disk is recovered");
    disk.events().into_iter().for_each(|(event, count)| *events.entry(event).or_default() += count);
}

#[test]
fn nothing_acknowledged_is_lost() {
    let seeds = chosen_seeds().unwrap_or(USUAL_SEEDS);
    let mut events = Events::new();
    for seed in seeds.clone() {
        let outcome = panic::catch_unwind(AssertUnwindSafe(|| simulate(seed, Disk::default(), &mut events)));
        assert!(outcome.is_ok(), "seed {seed} failed: replay it with SEEDS={seed}..{}", seed + 1);
    }
    println!("{events:#?}");
    for event in [
        "checkpoints",
        "damaged checkpoints",
        "failed logs",
        "garbled sectors",
        "interrupted recoveries",
        "lost names",
        "resumptions after a full disk",
        "batches with undeclared keys",
        "reads that did not wait for others' writes",
    ] {
        assert!(seeds != USUAL_SEEDS || events.contains_key(event), "no seed had {event}");
    }
}

#[test]
fn a_seed_always_plays_out_alike() {
    let play = |seed| {
        let mut events = Events::new();
        simulate(seed, Disk::default(), &mut events);
        (events, scheduler::random().u64(..))
    };
    (0..10).for_each(|seed| assert_eq!(play(seed), play(seed)));
}

#[test]
fn a_missing_sync_is_caught() {
    for name in ["segment", "checkpoint", "identity", disk::FOLDER] {
        let fails =
            |seed| panic::catch_unwind(|| simulate(seed, Disk::ignoring_syncs_of(name), &mut Events::new())).is_err();
        assert!(USUAL_SEEDS.into_iter().any(fails), "no seed noticed that {name} was never synced");
    }
}
