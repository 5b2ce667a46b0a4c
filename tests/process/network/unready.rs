//! A node that can't know says so, in every protocol.

use serde_json::Value;

use super::enum_dns::{NAPTR, ask, name, telephone};
use super::equipment::{get, s13};
use super::notifications::{notified, subscribe};
use super::peer::{Peer, SH, SUCCESS};
use super::sh::{MSISDN, QUOTA, item, msisdn, naming, quota, update};
use super::{insert, soap};
use crate::support::cluster::{Cluster, NodeId};
use crate::support::{Client, Flow, Server, Wire, eventually, http, pdbi, run, sds, udr};

const LISTENERS: [&str; 7] = ["udr_pdbi", "udr_soap", "sds_xml", "sds_soap", "enum_dns", "diameter", "n5g_eir"];
const IMEI: &str = "00440000000100";
const TOO_BUSY: u32 = 3004;
const DB_EXCEPTION: u32 = 1031;

/// With its active node and a standby.
fn provisioned(settings: &[(&str, &str)]) -> (Cluster, NodeId, NodeId) {
    let mut cluster = Cluster::new(&["", "", ""], &LISTENERS);
    settings.iter().for_each(|(key, value)| _ = cluster.set(key, value));
    let cluster = cluster.started();
    let active = cluster.active();
    cluster.client(active).ok(&format!("ent_eir(imei {IMEI}, block yes)"));
    soap(cluster.server(active)).ok(&insert(&[("MSISDN", MSISDN), ("Quota", &quota(0))]));
    cluster.settle();
    let standby = cluster.others(active)[0];
    (cluster, active, standby)
}

fn udr_pdbi(server: &Server) -> Client {
    Client { wire: Wire::open(server.address("udr_pdbi")) }
}

fn admin(server: &Server, path: &str) -> http::Response {
    let mut wire = Wire::open(server.address("admin"));
    wire.write(&http::request(&format!("GET {path} HTTP/1.1\r\nHost: localhost"), ""));
    http::read_response(&mut wire).unwrap()
}

#[track_caller]
fn assert_answers_nothing(cluster: &mut Cluster, id: NodeId) {
    let backup = cluster.site(id).path("backup");
    let server = cluster.server(id);
    for number in [MSISDN, "447700900999"] {
        assert_eq!(ask(server, &name(number), NAPTR), "ServFail");
    }
    let mut peer = Peer::connect(server, "mme");
    assert_eq!(s13(&mut peer, IMEI, None), (TOO_BUSY, None));
    assert_eq!(peer.ask(SH, 306, &naming(&msisdn(MSISDN), &[QUOTA])).result(), TOO_BUSY);
    assert_eq!(update(&mut peer, &msisdn(MSISDN), QUOTA, 1, &quota(1)), TOO_BUSY);
    assert_eq!(get(server, &format!("equipment-status?pei=imei-{IMEI}"))["status"], 503);

    let requests =
        [&format!("rtrv_eir(imei {IMEI})"), "rtrv_sub(bdn 44770, edn 44779)", "ent_sub(dn 447700900001)", "status()"];
    for reply in server.client().pipeline(&requests) {
        assert!(pdbi::rc(&reply) == DB_EXCEPTION && reply.contains("This server"), "{reply}");
    }
    let mut client = udr_pdbi(server);
    client.ok("connect(txnmode single)");
    assert_eq!(pdbi::rc(&client.ask(&format!("rtrv_sub(dn {MSISDN})"))), DB_EXCEPTION);
    assert_eq!(udr::code(&soap(server).ask(&udr::request("select", &[], &[("MSISDN", MSISDN)]))), 70031);
    let read = sds::request("readSubscriber", &format!("<msisdn>{MSISDN}</msisdn>"));
    assert_eq!(sds::code(&sds::Client::open(server).ask(&read)), DB_EXCEPTION);

    for path in ["/readyz", &format!("/v1/lookup/{MSISDN}")] {
        assert_eq!(admin(server, path).status(), 503, "{path}");
    }
    let tools = [
        run(server.admin_command("export").args(["--format", "pdbi"])),
        run(server.admin_command("backup").arg(&backup)),
        run(server.admin_command("get").arg(MSISDN)),
    ];
    for outcome in tools.map(|outcome| outcome.exited_with(2)) {
        assert!(outcome.stdout.is_empty() && outcome.stderr.contains("This server"), "{outcome:?}");
    }
    assert!(!backup.exists());
}

#[track_caller]
fn await_answers(cluster: &Cluster, id: NodeId) {
    cluster.await_status(id, |status| status["is_ready"] == true);
    assert_eq!(ask(cluster.server(id), &name(MSISDN), NAPTR), telephone(MSISDN, ""));
    assert_eq!(s13(&mut Peer::connect(cluster.server(id), "mme"), IMEI, None), (SUCCESS, Some(1)));
}

#[test]
fn a_wiped_node_answers_nothing_until_it_has_the_data() {
    let (mut cluster, _, wiped) = provisioned(&[]);
    cluster.kill(wiped);
    cluster.wipe(wiped);
    cluster.set_flow(wiped, Flow::Cut);
    cluster.start(wiped);
    assert_answers_nothing(&mut cluster, wiped);
    cluster.set_flow(wiped, Flow::Open);
    await_answers(&cluster, wiped);
}

#[test]
fn a_standby_that_is_out_of_touch_for_too_long_answers_nothing_and_then_notifies_of_what_it_missed() {
    let (mut cluster, active, stale) = provisioned(&[("cluster.max_staleness", "2")]);
    let mut subscriber = Peer::connect(cluster.server(stale), "pcrf");
    subscribe(&mut subscriber, &[QUOTA]);
    cluster.set_flow(stale, Flow::Cut);
    cluster.await_status(stale, |status| status["is_ready"] == false);
    assert_answers_nothing(&mut cluster, stale);
    assert_eq!(
        update(&mut Peer::connect(cluster.server(active), "other"), &msisdn(MSISDN), QUOTA, 1, &quota(1)),
        SUCCESS
    );
    cluster.set_flow(stale, Flow::Open);
    assert_eq!(notified(&mut subscriber), item(QUOTA, 1, &quota(1)));
    await_answers(&cluster, stale);
}

#[test]
fn a_standby_does_not_judge_the_sequence_number_of_an_update() {
    let (cluster, _, standby) = provisioned(&[]);
    let mut peer = Peer::connect(cluster.server(standby), "pcrf");
    for (who, sequence) in [(MSISDN, 1), (MSISDN, 7), ("447700900999", 1)] {
        assert_eq!(update(&mut peer, &msisdn(who), QUOTA, sequence, &quota(1)), TOO_BUSY);
    }
}

#[test]
fn a_listener_can_turn_clients_away_from_a_standby() {
    let refusing = ["udr_pdbi.on_standby", "sds_xml.on_standby"].map(|key| (key, "'refuse'"));
    let (cluster, first, second) = provisioned(&refusing);
    let assert_refuses = |id| {
        let mut client = udr_pdbi(cluster.server(id));
        assert_eq!(
            client.ask("connect()"),
            r#"rsp(rc 1020, data (reason "Connection to Standby PDBA not permitted"))"#
        );
        assert!(client.wire.is_closed() && Wire::open(cluster.server(id).address("sds_xml")).is_closed());
        let board: Value = serde_json::from_str(&admin(cluster.server(id), "/v1/alarms").body).unwrap();
        assert!(board.to_string().contains("connections to a standby are not allowed"), "{board}");
        cluster.client(id).ok("status()");
    };
    assert_refuses(second);
    let mut connected = udr_pdbi(cluster.server(first));
    connected.ok("connect()");

    cluster.client(second).ok("switchover(side active)");
    assert!(connected.wire.is_closed());
    assert_refuses(first);
    udr_pdbi(cluster.server(second)).ok("connect()");
}

#[test]
fn a_transaction_whose_start_is_withdrawn_frees_the_write_lock() {
    let mut cluster = Cluster::new(&["", ""], &[]);
    cluster.set("cluster.durability_timeout", 1);
    let cluster = cluster.started();
    let active = cluster.active();
    let mut client = cluster.client(active);
    cluster.set_flow(active, Flow::Stalled);
    let replies = client.pipeline(&["ent_sub(dn 447700900001)", "begin_txn(type write)"]);
    assert_eq!(Vec::from_iter(replies.iter().map(|reply| pdbi::rc(reply))), [DB_EXCEPTION; 2]);

    let status = || serde_json::from_str::<Value>(&admin(cluster.server(active), "/v1/status").body).unwrap();
    let is_free = || status()["write_locks"].as_array().unwrap().iter().all(|lock| lock["holder"].is_null());
    eventually(|| is_free().then_some(())).expect("the lock is freed");
    assert_eq!(pdbi::rc(&client.ask("abort_txn()")), 1009);
}
