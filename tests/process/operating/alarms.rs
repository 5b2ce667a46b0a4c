//! Alarms and events, from their causes.

use dialbook_alarms::{Alarm, Event};

use super::{await_alarm, call_with, get, list, metric, reload, site, try_reload};
use crate::support::{Authority, Server, Wire, eventually, http, sds};

#[track_caller]
fn await_event(server: &Server, number: u32, phrase: &str) {
    let is_it =
        |it: &serde_json::Value| it["kind"] == "event" && it["number"] == number && it.to_string().contains(phrase);
    let has_happened = || list(&get(server, "/v1/alarms")["history"]).iter().any(is_it).then_some(());
    assert!(eventually(has_happened).is_some(), "no {number} with {phrase}: {}", get(server, "/v1/alarms"));
}

#[test]
fn the_xml_interface_misses_its_clients_unless_it_is_disabled() {
    let mut site = site();
    let server = site.start(1);
    let mut client = sds::Client::open(&server);
    client.ask("<rollback/>");
    let alarms = get(&server, "/v1/alarms").to_string();
    assert!(!alarms.contains("No Remote Client"), "it was raised before any client had come: {alarms}");
    let address = client.0.socket().local_addr().unwrap().to_string();
    drop(client);
    await_alarm(&server, 14101, true);
    [14120, 14121].into_iter().for_each(|number| await_event(&server, number, &address));

    reload(site.set("connections_allowed", false), &server);
    await_alarm(&server, 14101, false);
    assert_eq!(metric(&server, r#"alarms{number="14100",name="Interface Disabled",severity="critical"}"#), 5.0);
    assert!(Wire::open(server.address("sds_xml")).is_closed());
    await_event(&server, 14122, "not allowed");
    reload(site.set("connections_allowed", true), &server);
    await_alarm(&server, 14100, false);
    await_alarm(&server, 14101, true);
    let _client = sds::Client::open(&server);
    await_alarm(&server, 14101, false);
}

#[test]
fn conflicting_ports_raise_an_alarm_until_the_file_is_mended() {
    let mut site = site();
    let server = site.start(1);
    site.set("sds_xml.listen", "'127.0.0.1:5875'").set("sds_soap.listen", "'127.0.0.1:5875'");
    assert!(try_reload(&site, &server).body.contains("both want port 5875"));
    await_alarm(&server, 14103, true);
    reload(site.set("sds_soap.listen", "'127.0.0.1:0'"), &server);
    await_alarm(&server, 14103, false);
}

#[test]
fn a_failed_handshake_raises_an_alarm() {
    let mut site = site();
    Authority::new(&site, "ca").issue(&site, "server");
    let server = site.set("sds_xml.tls", "{ certificate = 'server.pem', key = 'server.key' }").start(1);
    Wire::open(server.address("sds_xml")).write(b"this is no TLS");
    await_alarm(&server, 14102, true);
}

#[test]
fn an_import_that_is_cut_off_raises_an_alarm_that_the_next_clears() {
    let site = site();
    let server = site.start(1);
    let mut wire = Wire::open(server.address("admin"));
    let head = "PUT /v1/import/progress HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json";
    wire.write(&http::request(head, r#"{"name": "cut.pdbi"}"#));
    assert!(wire.read_through(b"\n").unwrap().contains("204"));
    drop(wire);
    await_alarm(&server, 14152, true);
    server.import(&site.write("whole.pdbi", "ent_sub(dn 447700900001)\n"), &[]).0.exited_with(0);
    await_alarm(&server, 14152, false);
    await_event(&server, 14160, "whole.pdbi");
    server.export(&[]);
    await_event(&server, 14161, "pdbi");
}

#[test]
fn congestion_throttles_imports_and_a_low_limit_fills_the_memory() {
    let mut site = site();
    let server = site.start(1);
    site.set("overload.congestion_delays_ms", "[0, 0, 0]").set("overload.congestion_period_ms", 0);
    reload(site.set("overload.memory_limit_bytes", 1 << 20), &server);
    [90004, 90003].into_iter().for_each(|number| await_alarm(&server, number, true));
    call_with(&server, "POST /v1/import?format=pdbi", "", "dlt_sub(dn 447700900001)");
    assert!(list(&get(&server, "/v1/alarms")["history"]).iter().any(|it| it["number"] == 14140));
    site.set("overload.congestion_delays_ms", "[60000, 60000, 60000]");
    reload(site.set("overload.memory_limit_bytes", 1_u64 << 40), &server);
    [90004, 90003, 90001].into_iter().for_each(|number| await_alarm(&server, number, false));
}

#[test]
fn the_docs_have_every_alarm_and_event() {
    let docs = include_str!("../../../docs/operate/monitoring.md");
    let alarms = Alarm::ALL.iter().map(|it| format!("| {} | {} | {} |", it.number(), it.name(), it.severity().word()));
    for row in alarms.chain(Event::ALL.iter().map(|it| format!("| {} | {} |", it.number(), it.name()))) {
        assert!(docs.contains(&row), "{row}");
    }
}
