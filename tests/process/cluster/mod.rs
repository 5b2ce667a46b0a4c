//! Replication. `tests/histories` has the test under load.

mod cards;
mod durability;
mod failover;
mod fixture;
mod full_disk;
mod members;
mod pair;
mod readiness;
mod settings;

use std::ops::Range;

use crate::support::cluster::{Cluster, NodeId, node_in};
use crate::support::proxy::Flow;
use crate::support::{Wire, eventually, http, pdbi};

const REPLICA: &str = r#", role = "replica""#;
const STANDBY_SIDE: u32 = 1008;

fn dn(n: u32) -> String {
    format!("4477{:08}", n * 7919 % 100_000_000)
}

fn entry(n: u32) -> String {
    format!("ent_sub(dn {}, pt 1)", dn(n))
}

#[track_caller]
fn enter(cluster: &Cluster, id: NodeId, numbers: Range<u32>) {
    cluster.client(id).all_ok(&Vec::from_iter(numbers.map(entry)));
}

#[track_caller]
fn code(cluster: &Cluster, id: NodeId, request: &str) -> u32 {
    pdbi::rc(&cluster.client(id).ask(request))
}

#[track_caller]
fn has(cluster: &Cluster, id: NodeId, n: u32) -> bool {
    let code = code(cluster, id, &format!("rtrv_sub(dn {})", dn(n)));
    assert!([0, pdbi::NOT_FOUND].contains(&code), "a lookup got {code}");
    code == 0
}

/// Waits for the nodes to agree, and checks that each has that many DNs.
#[track_caller]
fn assert_all_have(cluster: &Cluster, count: u64) {
    cluster.settle();
    assert!(cluster.ids().into_iter().all(|id| cluster.client(id).count_dns() == count));
}

#[track_caller]
fn get(cluster: &Cluster, id: NodeId, path: &str) -> http::Response {
    let mut wire = Wire::open(cluster.server(id).address("admin"));
    wire.write(&http::request(&format!("GET {path} HTTP/1.1\r\nHost: localhost"), ""));
    http::read_response(&mut wire).unwrap()
}

#[track_caller]
fn await_alarm(cluster: &Cluster, id: NodeId, number: u32, is_wanted: bool) {
    let is_raised = || {
        let alarms: serde_json::Value = serde_json::from_str(&get(cluster, id, "/v1/alarms").body).unwrap();
        alarms["active"].as_array().unwrap().iter().any(|alarm| alarm["number"] == number)
    };
    assert!(eventually(|| (is_raised() == is_wanted).then_some(())).is_some(), "alarm {number} of node {id}");
}
