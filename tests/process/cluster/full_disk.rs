//! A node whose disk is full for a while.

use std::fs;
use std::os::unix::fs::symlink;

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::*;

#[test]
fn a_node_with_no_room_for_its_vote_says_so_and_comes_back_by_itself() {
    let mut cluster = Cluster::of_voters(3);
    let old = cluster.active();
    let [target, full] = cluster.others(old)[..] else { unreachable!() };
    let draft = cluster.site(full).data().join("cluster.tmp");
    symlink("/dev/full", &draft).unwrap();
    cluster.command(old, &["switchover", "--to", &target.to_string()]).exited_with(0);
    enter(&cluster, target, 0..10);
    let status = cluster.await_status(target, |status| node_in(status, full)["trouble"] == "its disk is full");
    assert_eq!(node_in(&status, full)["state"], "resync");

    fs::remove_file(draft).unwrap();
    assert_all_have(&cluster, 10);
}

#[test]
fn an_active_node_whose_log_cannot_grow_hands_over() {
    let cluster = Cluster::of_voters(3);
    let old = cluster.active();
    let limit_files = |current| {
        let process = Pid::from_raw(cluster.server(old).id().cast_signed());
        prlimit(process, Resource::Fsize, Rlimit { current, maximum: None }).unwrap();
    };
    // The first segment of the log can be filled up to its reserve, and not even the smallest can follow it.
    limit_files(Some(240 << 10));
    let mut client = cluster.client(old);
    let written = (0..2000).take_while(|&n| pdbi::rc(&client.ask(&entry(n))) == 0).count() as u32;
    let new = cluster.active_among(&cluster.others(old));
    enter(&cluster, new, written..written + 100);
    cluster.await_status(new, |status| node_in(status, old)["state"] == "resync");
    let refusal = cluster.command(new, &["switchover", "--to", &old.to_string()]).exited_with(2).stderr;
    assert!(refusal.contains("is full"), "{refusal}");

    limit_files(None);
    assert_all_have(&cluster, u64::from(written) + 100);
}
