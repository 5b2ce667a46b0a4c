//! Scripted sequences of events that random seeds seldom produce.

use std::rc::Rc;
use std::time::Duration;

use super::episodes::RECOVERY;
use super::faults::{Fault, cut_routes};
use super::operator::Expectation;
use super::setup::{Setup, millis};
use super::simulate;
use super::workload::Request;
use super::world::World;
use crate::replication::Role;
use crate::replication::runtime::executor::sleep;
use crate::replication::runtime::network;

const SECOND: Duration = Duration::from_secs(1);

/// `script` starts with a healthy cluster whose active node is 1, and must leave one that becomes healthy again.
fn play(seed: u64, voters: usize, script: impl AsyncFnOnce(&Rc<World>) + 'static) {
    let wrapped = async move |world: Rc<World>| {
        world.begin().await;
        assert_eq!(world.active().map(|(id, _)| id), Some(1));
        script(&world).await;
        world.settle().await;
    };
    simulate(seed, || Setup::quick(voters), wrapped).unwrap();
}

#[test]
fn a_leader_that_has_just_restarted_hands_over_at_once() {
    play(0, 4, async |world| {
        world.inject(Fault::Restart, &world.server(1));
        world.settle().await;
        world.switch_over().await;
    });
}

#[test]
fn a_leader_that_loses_an_entry_after_sending_it_does_not_use_its_id_again() {
    // Most writes that are cut short survive.
    for seed in 0..40 {
        play(seed, 3, async |world| {
            let leader = world.server(1);
            world.expect_write("write", SECOND).await;
            sleep(SECOND / 10).await;
            leader.disk().crash_after(0);
            world.send(&leader, Request::write());
            sleep(SECOND / 100).await;
            leader.cut_power();
            leader.start(&world.setup);
            world.expect_write("failover", RECOVERY).await;
        });
    }
}

#[test]
fn a_follower_that_loses_power_while_it_catches_up_starts_again() {
    for seed in 0..16 {
        play(seed, 3, async |world| {
            let follower = world.server(3);
            // Its disk is slow enough for the calls to grow to many entries.
            world.inject(Fault::SlowDisk(SECOND / 20), &follower);
            for write in 0..100 {
                if write == 50 {
                    world.inject(Fault::PowerCutSoon, &follower);
                }
                world.send_writes();
                sleep(SECOND / 200).await;
            }
        });
    }
}

#[test]
fn a_leader_that_reaches_one_node_of_a_majority_gives_way() {
    for voters in [4, 5] {
        play(0, voters, async |world| {
            cut_routes(|route| route.touches(1) && !route.touches(2));
            world.expect_write("failover", RECOVERY).await;
        });
    }
}

#[test]
fn a_log_is_truncated_only_once_there_is_room() {
    play(0, 3, async |world| {
        world.inject(Fault::Isolation, &world.server(1));
        world.expect_write("failover", RECOVERY).await;
        // That is enough for a vote.
        world.inject(Fault::FullDisk(1000), &world.server(1));
        world.clear_faults(&[1]).await;
        network::change(|network| network.cut.clear());
        sleep(SECOND).await;
    });
}

#[test]
fn a_pair_bootstraps_again_on_a_disk_that_has_just_filled() {
    for seed in 0..8 {
        play(seed, 2, async |world| {
            sleep(millis(0..=2000)).await;
            world.inject(Fault::FullDisk(0), &world.server(2));
            world.wipe(&world.server(1));
            sleep(SECOND).await;
        });
    }
}

#[test]
fn a_pair_keeps_its_data_though_its_replica_has_a_longer_log() {
    play(0, 2, async |world| {
        world.issue_addition(Role::Replica);
        world.settle().await;
        world.inject(Fault::Kill, &world.server(2));
        world.send(&world.server(1), Request::write());
        sleep(SECOND / 10).await;
        world.wipe(&world.server(1));
    });
}

#[test]
fn a_change_of_members_whose_write_fails_is_not_called_refused() {
    for seed in 0..4 {
        play(seed, 2, async |world| {
            world.server(1).disk().crash_after(1);
            world.issue_addition(Role::Replica);
            sleep(SECOND).await;
        });
    }
}

#[test]
fn a_node_joins_though_the_entry_that_let_it_in_is_lost() {
    play(0, 3, async |world| {
        cut_routes(|route| route.touches(4));
        world.issue_addition(Role::Replica);
        sleep(SECOND).await;
        // The leader reaches the new node, and its entry about that reaches no voter.
        let voters = [2, 3].map(|id| world.server(id));
        network::change(|network| {
            network.cut.clear();
            network.delays.extend(voters.iter().map(|voter| (voter.machine(), SECOND / 4)));
        });
        let is_named = || world.server(1).process().unwrap().status().pending_change.is_some();
        world.expect("change", RECOVERY, is_named).await;
        voters.iter().for_each(|voter| voter.kill());
        sleep(SECOND).await;
        world.server(1).kill();
        world.clear_faults(&[1]).await;
        world.expect_write("failover", RECOVERY).await;
    });
}

#[test]
fn a_live_voter_is_not_removed_while_another_is_down() {
    play(0, 3, async |world| {
        world.inject(Fault::Kill, &world.server(3));
        sleep(2 * SECOND).await;
        world.issue_removal(2);
        world.expect("answer", RECOVERY, || !world.operator.is_waiting()).await;
        world.expect_write("write", SECOND).await;
        assert_eq!(world.operator.nodes(Expectation::Voter), [1, 2, 3]);
    });
}
