//! When a node may answer from its data.

use super::*;

/// The probe, the status and a lookup agree, and the status names the cause.
#[track_caller]
fn assert_refuses(cluster: &Cluster, id: NodeId, cause: &str) {
    let status = cluster.status(id);
    assert!(status["is_ready"] == false && status["trouble"].as_str().unwrap().contains(cause), "{status:#}");
    assert_eq!(get(cluster, id, "/readyz").status(), 503);
    assert_eq!(get(cluster, id, &format!("/v1/lookup/{}", dn(0))).status(), 503);
}

#[track_caller]
fn await_refusal(cluster: &Cluster, id: NodeId, cause: &str) {
    let names_cause = |trouble: Option<&str>| trouble.is_some_and(|trouble| trouble.contains(cause));
    cluster.await_status(id, |status| status["is_ready"] == false && names_cause(status["trouble"].as_str()));
    assert_refuses(cluster, id, cause);
}

#[track_caller]
fn await_answers(cluster: &Cluster, id: NodeId) {
    cluster.await_status(id, |status| status["is_ready"] == true);
    assert!(has(cluster, id, 0));
}

#[test]
fn a_wiped_node_refuses_until_it_has_all_that_was_committed() {
    let mut cluster = Cluster::of_voters(3);
    let (active, wiped) = (cluster.active(), cluster.others(cluster.active())[0]);
    (0..300).for_each(|n| enter(&cluster, active, n..n + 1));
    cluster.kill(wiped);
    cluster.wipe(wiped);
    cluster.set_flow(wiped, Flow::Cut);
    cluster.start(wiped);
    assert_refuses(&cluster, wiped, "waiting");

    // It has the checkpoint, which is empty, and little of the log.
    cluster.set_flow(wiped, Flow::Far);
    cluster.await_status(wiped, |status| status["epoch"] == 1);
    cluster.set_flow(wiped, Flow::Cut);
    cluster.kill(wiped);
    cluster.start(wiped);
    assert_refuses(&cluster, wiped, "the rest of the cluster's data");

    cluster.set_flow(wiped, Flow::Open);
    await_answers(&cluster, wiped);
    assert_eq!(cluster.client(wiped).count_dns(), 300);
}

#[test]
fn a_removed_node_refuses_even_after_a_restart_until_it_is_added_again() {
    let mut cluster = Cluster::new(&["", "", "", REPLICA], &[]).started();
    cluster.command(1, &["switchover", "--to", "1"]).exited_with(0);
    enter(&cluster, 1, 0..1);
    cluster.kill(4);
    cluster.command(1, &["remove", "4"]).exited_with(0);
    cluster.start(4);
    cluster.command(3, &["remove", "3"]).exited_with(0);
    for id in [3, 4] {
        await_refusal(&cluster, id, "removed");
        cluster.stop(id);
        cluster.set_flow(id, Flow::Cut);
        cluster.start(id);
        assert_refuses(&cluster, id, "removed");
    }

    cluster.set_flow(3, Flow::Open);
    cluster.stop(4);
    cluster.command(1, &["add", "3", &cluster.address(1, 3).to_string()]).exited_with(0);
    await_answers(&cluster, 3);
    cluster.settle();
}

#[test]
fn a_standby_that_is_out_of_touch_refuses_only_with_max_staleness() {
    let mut cluster = Cluster::new(&["", REPLICA, REPLICA], &[]);
    cluster.site(2).set("cluster.max_staleness", 1);
    let mut cluster = cluster.started();
    (0..2).for_each(|n| enter(&cluster, 1, n..n + 1));
    cluster.settle();
    cluster.set_flow(1, Flow::Stalled);
    await_refusal(&cluster, 2, "max_staleness");
    assert!(has(&cluster, 3, 0));

    // How long it was stopped for, a node can't know.
    for id in [2, 3] {
        cluster.kill(id);
        cluster.start(id);
    }
    assert_refuses(&cluster, 2, "max_staleness");
    assert!(has(&cluster, 3, 0));
    cluster.set_flow(1, Flow::Open);
    await_answers(&cluster, 2);
}
