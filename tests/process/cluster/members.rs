//! Nodes that join, leave, fall behind or lose their data.

use std::thread;
use std::time::Duration;

use super::*;
use crate::support::{Site, dialbook, run};

/// Longer than founding and an election take, for showing that neither happens.
const A_WHILE: Duration = Duration::from_secs(3);

#[test]
fn a_node_that_the_log_no_longer_reaches_gets_a_checkpoint() {
    let mut cluster = Cluster::new(&[""; 3], &[]);
    cluster.set("storage.checkpoint_log_bytes", 16384);
    let mut cluster = cluster.started();
    let (active, behind) = (cluster.active(), cluster.others(cluster.active())[0]);
    cluster.stop(behind);
    for round in 0..4 {
        enter(&cluster, active, round * 2000..(round + 1) * 2000);
        cluster.server(active).checkpoint();
        thread::sleep(Duration::from_millis(200));
    }
    cluster.start(behind);
    enter(&cluster, active, 8000..9000);
    assert_all_have(&cluster, 9000);
    assert!(cluster.server(behind).log().contains("loaded the cluster's data"));

    cluster.stop(behind);
    run(dialbook().arg("verify").arg(cluster.site(behind).data())).exited_with(0);
    cluster.start(behind);
    assert_all_have(&cluster, 9000);
}

#[test]
fn a_wiped_node_neither_founds_a_cluster_nor_votes_until_it_has_caught_up() {
    let mut cluster = Cluster::of_voters(3);
    cluster.command(1, &["switchover", "--to", "2"]).exited_with(0);
    cluster.kill(3);
    enter(&cluster, 2, 0..10);
    // Nodes 1 and 3 would be a majority, and neither has those writes.
    [1, 2].into_iter().for_each(|id| cluster.kill(id));
    cluster.wipe(1);
    [1, 3].into_iter().for_each(|id| cluster.start(id));
    thread::sleep(A_WHILE);
    assert!([1, 3].iter().all(|&id| cluster.status(id)["side"] == "standby"));
    assert_eq!(get(&cluster, 1, "/readyz").status(), 503);
    await_alarm(&cluster, 3, 90100, true);

    cluster.start(2);
    assert_all_have(&cluster, 10);
    assert_eq!(get(&cluster, 1, "/readyz").status(), 200);
    await_alarm(&cluster, 3, 90100, false);
}

#[test]
fn a_lone_store_becomes_a_clusters_first_node_and_a_backup_makes_it_lone_again() {
    let (lone, mut cluster) = (Site::new(), Cluster::new(&[""; 3], &[]));
    let server = lone.start(2);
    server.client().all_ok(&Vec::from_iter((0..300).map(entry)));
    server.stop();
    std::fs::rename(lone.data(), cluster.site(2).data()).unwrap();
    let mut cluster = cluster.started();
    enter(&cluster, cluster.active(), 300..400);
    assert_all_have(&cluster, 400);

    run(cluster.server(3).admin_command("backup").arg(lone.path("backup"))).exited_with(0);
    run(dialbook().args(["restore", "--data"]).arg(lone.data()).arg(lone.path("backup"))).exited_with(0);
    assert_eq!(lone.start(1).client().count_dns(), 400);

    cluster.stop(1);
    let alone = run(lone.serve_without_data().arg("--data").arg(cluster.site(1).data()));
    assert!(alone.exited_with(1).stderr.contains("belongs to a cluster"));
    let data = cluster.site(1).data();
    let impostor = run(cluster.site(2).serve_without_data().arg("--data").arg(data));
    assert!(impostor.exited_with(1).stderr.contains("that of node 1"));
}

#[test]
fn nodes_are_added_and_removed_while_the_cluster_serves() {
    let mut cluster = Cluster::new(&[""; 3], &[]);
    [1, 2].into_iter().for_each(|id| cluster.list_members(id, &[""; 2]));
    [1, 2].into_iter().for_each(|id| cluster.start(id));
    let active = cluster.settle();
    enter(&cluster, active, 0..50);
    cluster.start(3);

    let address = cluster.address(active, 3).to_string();
    cluster.command(3 - active, &["add", "3", &address]).exited_with(0);
    assert_all_have(&cluster, 50);
    assert!(cluster.command(active, &["add", "3", "127.0.0.1:1"]).exited_with(2).stderr.contains("a member already"));
    assert!(cluster.command(3, &["remove", &active.to_string()]).exited_with(2).stderr.contains("switch over first"));

    cluster.kill(3 - active);
    let table = cluster.command(active, &["remove", &(3 - active).to_string()]).exited_with(0).stdout;
    assert_eq!(table.matches("coherent").count(), 2, "{table}");
    assert!(node_in(&cluster.status(active), 3 - active).is_null());
    enter(&cluster, active, 50..60);
}

#[test]
fn a_node_with_another_secret_gets_nothing() {
    let mut cluster = Cluster::of_voters(3);
    let (active, stranger) = (cluster.active(), cluster.others(cluster.active())[0]);
    cluster.stop(stranger);
    cluster.site(stranger).set("cluster.secret", r#""another""#);
    cluster.start(stranger);
    enter(&cluster, active, 0..1);
    let blames_secret = |trouble: Option<&str>| trouble.is_some_and(|trouble| trouble.contains("secret"));
    cluster.await_status(active, |status| blames_secret(node_in(status, stranger)["trouble"].as_str()));
    assert!(!has(&cluster, stranger, 0));
}

#[test]
fn a_removal_that_would_leave_no_majority_is_refused_and_changes_nothing() {
    let mut cluster = Cluster::of_voters(3);
    let active = cluster.active();
    let [live, lost] = cluster.others(active)[..] else { unreachable!() };
    // At first its last report is still fresh.
    cluster.set_flow(lost, Flow::Stalled);
    for asked in [active, live] {
        let refusal = cluster.command(asked, &["remove", &live.to_string()]).exited_with(2).stderr;
        assert!(refusal.contains("nothing was changed") && refusal.contains(&format!("node {lost}")), "{refusal}");
    }
    enter(&cluster, active, 0..1);
    let status = cluster.status(active);
    assert!(node_in(&status, live)["is_voting"] == true && status["pending_change"].is_null(), "{status:#}");

    cluster.kill(lost);
    cluster.command(live, &["remove", &lost.to_string()]).exited_with(0);
    enter(&cluster, active, 1..2);
}

#[test]
fn a_removal_that_is_interrupted_shows_as_pending_and_is_finished_later() {
    let mut cluster = Cluster::of_voters(3);
    let active = cluster.active();
    let [staying, leaving] = cluster.others(active)[..] else { unreachable!() };
    cluster.set_flow_between(active, staying, Flow::Far);
    let admin = cluster.server(active).address("admin");
    let mut order = Wire::open(admin);
    order.write(&http::request(&format!("DELETE /v1/cluster/members/{leaving} HTTP/1.1\r\nHost: localhost"), ""));
    // The near node has the first step at once, and keeps it for the next leader.
    cluster.await_status(leaving, |status| status["pending_change"] == format!("removing node {leaving}"));
    cluster.kill(active);
    cluster.set_flow_between(active, staying, Flow::Open);
    cluster.start(active);

    cluster.await_status(staying, |status| node_in(status, leaving).is_null() && status["pending_change"].is_null());
    enter(&cluster, cluster.active_among(&[active, staying]), 0..1);
}
