//! The classic pair, and `switchover` as EPAP has it.

use super::*;
use crate::support::{Client, Site, dialbook, run};

/// With its active node and its standby.
fn pair() -> (Cluster, NodeId, NodeId) {
    let mut cluster = Cluster::new(&["", ""], &[]);
    cluster.set("cluster.durability_timeout", 2);
    let cluster = cluster.started();
    let active = cluster.active();
    enter(&cluster, active, 0..10);
    cluster.settle();
    (cluster, active, 3 - active)
}

fn connect(cluster: &Cluster, id: NodeId, options: &str) -> Client {
    let mut client = Client { wire: Wire::open(cluster.server(id).address("epap_pdbi")) };
    client.ok(&format!("connect({options})"));
    client
}

#[test]
fn either_side_can_ask_for_a_switchover() {
    let (cluster, first, second) = pair();
    let mut watchers = [first, second].map(|id| connect(&cluster, id, "switchactn close"));
    let (mut one, mut other) = (cluster.client(first), cluster.client(second));
    one.ok("switchover(side active)");
    other.ok("switchover(side standby)");
    assert_eq!(cluster.active(), first);

    one.ok("switchover()");
    assert_eq!(pdbi::rc(&one.ask(&entry(10))), STANDBY_SIDE);
    other.ok(&entry(10));
    assert!(watchers.iter_mut().all(|watcher| watcher.wire.is_closed()));

    cluster.settle();
    one.ok("switchover(side active)");
    one.ok(&entry(11));
    assert!(other.ok("status()").contains("side standby"));
    assert_all_have(&cluster, 12);
}

#[test]
fn an_open_write_transaction_holds_a_switchover_up_unless_the_standby_forces_it() {
    let (cluster, active, standby) = pair();
    let mut writer = connect(&cluster, active, "");
    writer.all_ok(&["begin_txn(type write)", &entry(10)]);
    assert_eq!(pdbi::rc(&writer.ask("switchover()")), 1010);
    assert_eq!(code(&cluster, active, "switchover(force yes)"), 1005);
    assert_eq!(code(&cluster, standby, "switchover()"), 1026);

    let mut patient = cluster.client(standby);
    patient.send(&["switchover(timeout 30)"]);
    writer.ok("end_txn()");
    assert_eq!(pdbi::rc(&patient.receive()), 0);

    cluster.settle();
    let mut writer = connect(&cluster, standby, "");
    writer.all_ok(&["begin_txn(type write)", &entry(11)]);
    assert_eq!(code(&cluster, active, "switchover(force yes)"), 0);
    assert_ne!(pdbi::rc(&writer.ask("end_txn()")), 0);
    assert_all_have(&cluster, 11);
    assert_eq!(cluster.status(active)["epoch"], 1);
}

#[test]
fn the_survivor_goes_on_by_force_and_the_mate_rejoins() {
    let (mut cluster, active, standby) = pair();
    cluster.kill(active);
    eventually(|| cluster.client(standby).ok("status()").contains("side standby, mate absent").then_some(())).unwrap();
    assert_eq!(code(&cluster, standby, "switchover(side active)"), 1007);
    assert_eq!(code(&cluster, standby, "switchover(side active, force yes)"), 0);
    enter(&cluster, standby, 10..20);
    assert_eq!(cluster.status(standby)["epoch"], 2);

    cluster.start(active);
    assert_all_have(&cluster, 20);
    assert_eq!(cluster.active(), standby);
    cluster.ids().into_iter().for_each(|id| cluster.kill(id));
    assert_all_have(&cluster.started(), 20);
}

#[test]
fn the_active_node_goes_on_by_force_without_its_standby() {
    let (mut cluster, active, standby) = pair();
    cluster.kill(standby);
    cluster.await_status(active, |status| node_in(status, standby)["state"] == "unreachable");
    assert_eq!(code(&cluster, active, "switchover()"), 1007);
    cluster.command(active, &["switchover", "--to", &active.to_string(), "--force"]).exited_with(0);
    enter(&cluster, active, 10..20);
    cluster.start(standby);
    assert_all_have(&cluster, 20);
}

#[test]
fn two_that_each_took_writes_are_fenced_and_never_merged() {
    let (mut cluster, first, second) = pair();
    cluster.set_flow(first, Flow::Cut);
    for (id, numbers) in [(first, 10..12), (second, 20..25)] {
        cluster.await_status(id, |status| node_in(status, 3 - id)["state"] == "unreachable");
        assert_eq!(code(&cluster, id, "switchover(side active, force yes)"), 0);
        enter(&cluster, id, numbers);
    }
    cluster.set_flow(first, Flow::Open);
    for id in [first, second] {
        let status = cluster.await_status(id, |it| node_in(it, id)["state"] == "fenced" && it["side"] == "standby");
        assert!(status["trouble"].as_str().unwrap().contains("writes that the other lacks"));
        assert_eq!(code(&cluster, id, "switchover(side active, force yes)"), 1030);
        assert!(cluster.command(id, &["switchover", "--force"]).exited_with(2).stderr.contains("fenced off"));
        assert_eq!(get(&cluster, id, "/readyz").status(), 503);
        await_alarm(&cluster, id, 90103, true);
        assert_eq!(get(&cluster, id, &format!("/v1/lookup/{}", dn(0))).status(), 503);
    }

    cluster.kill(first);
    cluster.kill(second);
    cluster.start(second);
    assert_eq!(get(&cluster, second, "/readyz").status(), 503, "it is still fenced after a restart");

    cluster.wipe(first);
    cluster.start(first);
    assert_all_have(&cluster, 15);
}

#[test]
fn a_mate_that_returns_with_other_writes_is_kept_out() {
    let mut cluster = Cluster::new(&["", ""], &[]);
    cluster.set("cluster.durability", r#""disk""#);
    let mut cluster = cluster.started();
    let (old, new) = (cluster.active(), 3 - cluster.active());
    cluster.set_flow(old, Flow::Cut);
    enter(&cluster, old, 0..1);
    cluster.kill(old);
    cluster.await_status(new, |status| node_in(status, old)["state"] == "unreachable");
    assert_eq!(code(&cluster, new, "switchover(force yes)"), 0);
    enter(&cluster, new, 1..3);

    cluster.set_flow(old, Flow::Open);
    cluster.start(old);
    cluster.await_status(new, |status| {
        node_in(status, old)["state"] == "fenced"
            && status["trouble"].as_str().is_some_and(|it| it.contains("kept out"))
    });
    enter(&cluster, new, 3..4);
    assert!(!has(&cluster, new, 0));
    assert_eq!(get(&cluster, old, "/readyz").status(), 503);

    cluster.stop(old);
    let saved = Site::new();
    run(dialbook().args(["restore", "--data"]).arg(saved.data()).arg(cluster.site(old).data())).exited_with(0);
    saved.start(1).client().ok(&format!("rtrv_sub(dn {})", dn(0)));
}

#[test]
fn a_wiped_node_gets_its_mates_data() {
    let (mut cluster, active, standby) = pair();
    cluster.kill(active);
    cluster.wipe(active);
    cluster.start(active);
    assert_all_have(&cluster, 10);
    assert_eq!(cluster.active(), standby);
}
