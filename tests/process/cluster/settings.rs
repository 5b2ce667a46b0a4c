//! The `[cluster]` section.

use super::*;
use crate::support::{Authority, run};

#[test]
fn a_bad_section_is_refused_with_its_cause() {
    let member = |id, port| format!(r#"{{ id = {id}, address = "127.0.0.1:{port}" }}"#);
    for (key, value, cause) in [
        ("node_id", "9".into(), "no member with the id 9"),
        ("members", format!("[{}, {}]", member(1, 1), member(1, 2)), "node 1 is a member already"),
        ("members", format!("[{}, {}]", member(1, 1), member(2, 1)), "node 1 is a member already"),
        ("members", r#"[{ id = 1, address = "host" }]"#.into(), "not a host and a port"),
        ("members", r#"[{ id = 1, address = "a:1", role = "replica" }]"#.into(), "no replica"),
        ("secret_file", r#""secret""#.into(), "both set"),
        ("durability", r#""site""#.into(), "two sites"),
        ("durability", r#""most""#.into(), "cluster.durability"),
        ("durability_timeout", "0".into(), "at least 1"),
        ("failover_ms", "399".into(), "from 400 to 10000"),
        ("failover_ms", "10001".into(), "from 400 to 10000"),
    ] {
        let mut cluster = Cluster::new(&["", ""], &[]);
        let stderr = run(&mut cluster.site(1).set(&format!("cluster.{key}"), &value).serve(1)).exited_with(1).stderr;
        assert!(stderr.contains(cause), "{key} = {value}: {stderr}");
    }
}

#[test]
fn a_node_is_ready_by_itself_and_says_what_it_waits_for() {
    let mut cluster = Cluster::new(&[""; 3], &[]);
    cluster.start(1);
    let table = cluster.command(1, &["status"]).exited_with(0).stdout;
    assert!(table.contains("waiting for every voter"));
    assert_eq!(table.matches("unknown  unknown").count(), 2, "{table}");
    let status = cluster.status(1);
    let unheard = node_in(&status, 2);
    assert!(unheard["level"] == 0 && unheard["lag"] == 0, "0.1.0's tools need numbers: {unheard}");
    assert!(unheard["is_level_unknown"] == true && node_in(&status, 1)["is_level_unknown"] == false, "{status}");
    assert_eq!(get(&cluster, 1, "/readyz").status(), 503);
    assert_eq!(code(&cluster, 1, &entry(0)), 1031);
}

#[test]
fn the_links_can_be_tls() {
    let mut cluster = Cluster::new(&["", ""], &[]);
    let authority = Authority::new(cluster.site(1), "ca");
    std::fs::copy(cluster.site(1).path("ca.pem"), cluster.site(2).path("ca.pem")).unwrap();
    [1, 2].into_iter().for_each(|id| authority.issue(cluster.site(id), "own"));
    cluster.set("cluster.tls", r#"{ certificate = "own.pem", key = "own.key", client_ca = "ca.pem" }"#);
    let cluster = cluster.started();
    enter(&cluster, cluster.active(), 0..10);
    assert_all_have(&cluster, 10);
}

#[test]
fn nodes_with_different_schemas_raise_an_alarm_until_they_agree() {
    let schema = "[subscriber.fields]\nSegment = {}\n";
    let mut cluster = Cluster::new(&["", ""], &[]);
    cluster.site(1).write("schema.toml", schema);
    cluster.site(1).set("subscribers.schema", r#""schema.toml""#);
    let mut cluster = cluster.started();
    [1, 2].into_iter().for_each(|id| await_alarm(&cluster, id, 90104, true));

    cluster.stop(2);
    cluster.site(2).write("schema.toml", format!("# The same, in other words.\n{schema}"));
    cluster.site(2).set("subscribers.schema", r#""schema.toml""#);
    cluster.start(2);
    await_alarm(&cluster, 1, 90104, false);
}
