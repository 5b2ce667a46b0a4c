//! Lookups while a pair's writes wait for a standby that has died.

use std::io::ErrorKind;

use super::traffic::{LOOKUPS, PORTED, provision};
use super::{LISTENERS, SHARDS};
use crate::network::enum_dns::{self, NAPTR, NO_NAME, name, query, receive, socket_to, summary, telephone};
use crate::network::{insert, soap};
use crate::operating::metric;
use crate::support::cluster::{Cluster, NodeId};
use crate::support::{Client, Server, Site, eventually, http, pdbi, udr};

const NEW_NUMBER: &str = "336399800001";
const IN_NEW_BLOCK: &str = "336399801500";
/// A number, a block and an entity.
const WRITES: [&str; 3] = [
    "ent_sub(dn 336399800001, pt 1)",
    "ent_sub(bdn 336399801000, edn 336399801999, pt 1)",
    "ent_entity(id d102, type RN, pctype none)",
];

/// With its active node, and a client whose [`WRITES`] have run there and are not durable.
fn pair_with_waiting_writes(shards: usize, timeout_s: u32) -> (Cluster, NodeId, Client) {
    let mut cluster = Cluster::new(&["", ""], &LISTENERS).with_shards(shards);
    cluster.set("cluster.durability_timeout", timeout_s).set("diameter.auto_enrol", true);
    let mut cluster = cluster.started();
    let active = cluster.active();
    provision(cluster.server(active), &Site::new());
    cluster.settle();
    cluster.kill(3 - active);
    let mut writer = cluster.client(active);
    writer.send(&WRITES);
    await_waiting(cluster.server(active), "epap_pdbi", WRITES.len());
    (cluster, active, writer)
}

#[track_caller]
fn await_waiting(server: &Server, listener: &str, commits: usize) {
    let series = format!(r#"transactions_not_durable{{listener="{listener}"}}"#);
    eventually(|| (metric(server, &series) == commits as f64).then_some(())).expect("the writes wait");
}

#[test]
fn every_lookup_of_other_keys_is_answered_and_one_of_the_written_keys_waits() {
    for shards in [1, SHARDS] {
        // A lookup that waited for the writes would outlast the test's patience.
        let (mut cluster, active, mut writer) = pair_with_waiting_writes(shards, 600);
        let server = cluster.server(active);
        let mut subscriber = soap(server);
        let body = udr::envelope("", &udr::cdata(&insert(&[("MSISDN", "336399802000")])));
        subscriber.wire.write(&http::post("/", "", &body));
        await_waiting(server, "udr_soap", 1);

        let mut reader = server.client();
        reader.send(&[format!("rtrv_sub(dn {PORTED})"), format!("rtrv_sub(dn {NEW_NUMBER})")]);
        assert_eq!(pdbi::rc(&reader.receive()), 0);
        let socket = socket_to(server.address("enum_dns"));
        for _ in 0..40 {
            for number in [NEW_NUMBER, IN_NEW_BLOCK, PORTED] {
                socket.send(&query(&name(number), NAPTR)).unwrap();
            }
            assert_eq!(summary(&receive(&socket)), telephone(PORTED, ";rn=+d101"));
        }
        LOOKUPS.iter().for_each(|(_, lookups)| lookups(server));

        socket.set_nonblocking(true).unwrap();
        assert_eq!(socket.peek(&mut [0]).unwrap_err().kind(), ErrorKind::WouldBlock);
        socket.set_nonblocking(false).unwrap();
        await_waiting(server, "epap_pdbi", WRITES.len());
        cluster.start(3 - active);
        WRITES.iter().for_each(|_| assert_eq!(pdbi::rc(&writer.receive()), 0));
        assert_eq!(pdbi::rc(&reader.receive()), 0);
        let answers = [NEW_NUMBER, IN_NEW_BLOCK].map(|number| telephone(number, ""));
        (0..80).for_each(|_| assert!(answers.contains(&summary(&receive(&socket)))));
    }
}

#[test]
fn a_query_that_finds_too_many_waiting_is_refused_and_the_others_are_still_answered() {
    let (cluster, active, _writer) = pair_with_waiting_writes(1, 600);
    let socket = socket_to(cluster.server(active).address("enum_dns"));
    let ask_after = |waiting, number| {
        (0..waiting).for_each(|_| _ = socket.send(&query(&name(NEW_NUMBER), NAPTR)).unwrap());
        socket.send(&query(&name(number), NAPTR)).unwrap();
        summary(&receive(&socket))
    };
    (0..4096 / 64).for_each(|_| assert_eq!(ask_after(64, PORTED), telephone(PORTED, ";rn=+d101")));
    assert_eq!(ask_after(0, NEW_NUMBER), "ServFail");
    assert_eq!(ask_after(0, PORTED), telephone(PORTED, ";rn=+d101"));
}

#[test]
fn a_lookup_that_has_waited_for_a_lost_write_does_not_show_it() {
    let (cluster, active, mut writer) = pair_with_waiting_writes(SHARDS, 2);
    let server = cluster.server(active);
    let (socket, mut reader) = (socket_to(server.address("enum_dns")), server.client());
    let names = [NEW_NUMBER, IN_NEW_BLOCK, &NEW_NUMBER[..11], "3"].map(name);
    names.iter().for_each(|name| _ = socket.send(&query(name, NAPTR)).unwrap());
    let reads = [format!("rtrv_sub(dn {NEW_NUMBER})"), "rtrv_entity(id d102, type RN)".into()];
    for reply in reader.pipeline(&reads) {
        assert!([1031, pdbi::NOT_FOUND].contains(&pdbi::rc(&reply)), "{reply}");
    }
    for answer in names.each_ref().map(|_| summary(&receive(&socket))) {
        assert!(["ServFail", NO_NAME].contains(&&*answer), "{answer}");
    }
    WRITES.iter().for_each(|_| assert_eq!(pdbi::rc(&writer.receive()), 1031));
    names.iter().for_each(|name| assert_eq!(enum_dns::ask(server, name, NAPTR), NO_NAME));
}
