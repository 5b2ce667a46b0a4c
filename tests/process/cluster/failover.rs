//! Three voters.

use rustix::process::Signal;

use super::*;
use crate::support::{Client, sds, udr};

#[test]
fn a_standby_serves_reads_and_refuses_writes_on_every_interface() {
    let mut cluster = Cluster::new(&[""; 3], &["udr_pdbi", "udr_soap", "sds_xml"]).started();
    let (active, standby) = (cluster.active(), cluster.others(cluster.active())[0]);
    enter(&cluster, active, 0..100);
    assert_all_have(&cluster, 100);
    assert_eq!([active, standby].map(|id| get(&cluster, id, "/active").status()), [200, 503]);
    assert!(cluster.client(active).ok("status()").contains("side active, mate present"));
    assert!(cluster.client(standby).ok("status()").contains("side standby, mate present"));
    let birthdate = |id| pdbi::number(&cluster.client(id).ok("status()"), "birthdate");
    assert_eq!(birthdate(standby), birthdate(active));

    let file = cluster.site(standby).write("more.pdbi", entry(100));
    let server = cluster.server(standby);
    for listener in ["epap_pdbi", "udr_pdbi"] {
        let mut client = Client::connect(server.address(listener));
        assert!(client.ok("status()").contains("side standby"));
        for request in ["ent_sub(dn 447700900123, pt 1)", "begin_txn(type write)"] {
            assert_eq!(pdbi::rc(&client.ask(request)), STANDBY_SIDE, "{request} on {listener}");
        }
    }
    let insert = udr::request("insert", &[("MSISDN", "447700900123")], &[]);
    assert_eq!(udr::code(&udr::Client::connect(server.address("udr_soap")).ask(&insert)), 70031);
    for request in [sds::request("deleteSubscriber", "<imsi>001010000000001</imsi>"), "<startTransaction/>".into()] {
        assert_eq!(sds::code(&sds::Client::open(server).ask(&request)), 1051, "{request}");
    }
    assert!(server.import(&file, &[]).0.exited_with(2).stderr.contains("standby"));
    assert_all_have(&cluster, 100);
}

#[test]
fn a_leader_that_is_cut_off_acknowledges_nothing_and_drops_its_tail() {
    let cluster = Cluster::of_voters(3);
    let old = cluster.active();
    enter(&cluster, old, 0..1);
    let mut client = cluster.client(old);
    cluster.set_flow(old, Flow::Cut);
    let replies = client.pipeline(&[entry(1), format!("rtrv_sub(dn {})", dn(1))]);
    assert!(replies.iter().all(|reply| pdbi::rc(reply) != 0), "{replies:?}");

    let new = cluster.active_among(&cluster.others(old));
    assert_eq!(cluster.status(old)["side"], "standby");
    assert!(has(&cluster, old, 0) && !has(&cluster, old, 1));
    enter(&cluster, new, 2..4);
    cluster.set_flow(old, Flow::Open);
    assert_all_have(&cluster, 3);
    assert!(!has(&cluster, old, 1));
    assert_eq!(cluster.active(), new, "a node that returns deposes nobody");
}

#[test]
fn a_tail_that_was_never_committed_is_not_shown_after_a_restart() {
    let mut cluster = Cluster::of_voters(3);
    let old = cluster.active();
    enter(&cluster, old, 0..1);
    let mut client = cluster.client(old);
    cluster.set_flow(old, Flow::Cut);
    assert_ne!(pdbi::rc(&client.ask(&entry(1))), 0);
    cluster.kill(old);
    cluster.start(old);
    assert!(!has(&cluster, old, 1));
    enter(&cluster, cluster.active_among(&cluster.others(old)), 2..3);
    cluster.set_flow(old, Flow::Open);
    assert_all_have(&cluster, 2);
}

#[test]
fn a_leader_that_was_paused_does_not_pass_old_data_off_as_current() {
    let cluster = Cluster::of_voters(3);
    let old = cluster.active();
    let mut client = cluster.client(old);
    cluster.server(old).signal(Signal::STOP);
    enter(&cluster, cluster.active_among(&cluster.others(old)), 0..1);
    cluster.set_flow(old, Flow::Cut);
    client.send(&["status()", &entry(1)]);
    cluster.server(old).signal(Signal::CONT);
    assert!(!client.receive().contains("side active"));
    assert_ne!(pdbi::rc(&client.receive()), 0);
    cluster.set_flow(old, Flow::Open);
    assert_all_have(&cluster, 1);
}

#[test]
fn everything_outlives_the_death_of_all_nodes() {
    let mut cluster = Cluster::of_voters(3);
    enter(&cluster, cluster.active(), 0..500);
    cluster.ids().into_iter().for_each(|id| cluster.kill(id));
    let mut cluster = cluster.started();
    assert_all_have(&cluster, 500);
    cluster.ids().into_iter().for_each(|id| _ = cluster.stop(id));
    cluster.start(2);
    assert_eq!(cluster.client(2).count_dns(), 500, "a node by itself still serves reads");
    assert_eq!(code(&cluster, 2, &entry(500)), STANDBY_SIDE);
}

#[test]
fn the_active_node_hands_over_when_told_to_and_when_it_is_stopped() {
    let mut cluster = Cluster::of_voters(3);
    let target = cluster.others(cluster.active())[1];
    cluster.command(cluster.active(), &["switchover", "--to", &target.to_string()]).exited_with(0);
    enter(&cluster, target, 0..10);
    cluster.settle();
    cluster.stop(target);
    enter(&cluster, cluster.active(), 10..20);
    cluster.start(target);
    assert_all_have(&cluster, 20);
}

#[test]
fn a_follower_with_a_short_failover_time_waits_out_the_lease_of_a_leader_with_a_long_one() {
    let mut cluster = Cluster::new(&[""; 3], &[]);
    cluster.set("cluster.failover_ms", 600).site(1).set("cluster.failover_ms", 10_000);
    let cluster = cluster.started();
    cluster.command(1, &["switchover", "--to", "1"]).exited_with(0);
    cluster.settle();
    cluster.set_flow(1, Flow::Stalled);
    cluster.active_among(&[2, 3]);
    assert_eq!(cluster.status(1)["side"], "standby");
}

#[test]
fn far_apart_nodes_found_a_cluster_keep_their_leader_and_replace_it() {
    let cluster = Cluster::new(&[""; 3], &[]);
    cluster.ids().into_iter().for_each(|id| cluster.set_flow(id, Flow::Far));
    let mut cluster = cluster.started();
    let old = cluster.active();
    let term = cluster.status(old)["term"].clone();
    (0..4).for_each(|n| enter(&cluster, old, n..n + 1));
    assert_eq!(cluster.status(old)["term"], term);
    cluster.kill(old);
    let new = cluster.active();
    enter(&cluster, new, 4..5);
    assert_eq!(cluster.client(new).count_dns(), 5);
}

#[test]
fn every_switchover_takes_one_election_and_its_table_shows_the_outcome() {
    for voters in [2, 4, 5] {
        let cluster = Cluster::of_voters(voters as usize);
        for round in 0..6 {
            let old = cluster.active();
            let term = cluster.status(old)["term"].as_u64().unwrap();
            let target = old % voters + 1;
            let asked = [old, target, target % voters + 1][round as usize % 3];
            let output = cluster.command(asked, &["switchover", "--json", "--to", &target.to_string()]).exited_with(0);
            let status: serde_json::Value = serde_json::from_str(&output.stdout).unwrap();
            let active = Vec::from_iter((1..=voters).filter(|&id| node_in(&status, id)["side"] == "active"));
            assert_eq!((active, &status["term"]), (vec![target], &(term + 1).into()), "{status:#}");
            enter(&cluster, target, round..round + 1);
        }
        assert_all_have(&cluster, 6);
    }
}
