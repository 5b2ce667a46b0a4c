//! The command log.

use std::fs;

use serde_json::{Value, json};

use super::{await_alarm, call, metric, reload, site};
use crate::bad_disk::fail_disk;
use crate::dn;
use crate::support::{Client, Site, Wire, eventually, http, sds, udr};

fn entries(site: &Site, name: &str) -> Vec<Value> {
    fs::read_to_string(site.path(name)).unwrap().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[test]
fn it_has_each_change_with_its_sender_and_result_and_no_read_or_password() {
    let mut site = site();
    site.set("command_log.path", "'c.log'").set("udr_soap.users", "[{ name = 'crm', password = 'plum' }]");
    let server = sds::start(&site, 2);
    let enter = "ent_sub(dn 447700900001, pt 1)";
    let mut epap = server.client();
    epap.pipeline(&["status()", enter, "rtrv_sub(dn 447700900001)", "nonsense()", enter]);
    epap.all_ok(&["begin_txn(type write)", "dlt_sub(dn 447700900001)", "end_txn()"]);
    Client { wire: Wire::open(server.address("udr_pdbi")) }.all_ok(&["connect(txnmode single)", enter]);
    let (mut soap, insert) =
        (udr::Client::connect(server.address("udr_soap")), udr::request("insert", &[("MSISDN", "4477")], &[]));
    for password in ["plum", "plump"] {
        let header = format!("<ns1:UserName>crm</ns1:UserName><ns1:Passwd>{password}</ns1:Passwd>");
        soap.exchange(&http::post("/", "", &udr::envelope(&header, &udr::cdata(&insert))));
    }
    let update = "<updateSubscriber><msisdn>447700900002</msisdn><ltehss>a</ltehss></updateSubscriber>";
    sds::Client::open(&server).ask(&update.replacen('>', r#" ent="subscriberRouting" ns="dsr">"#, 1));
    server.stop();

    let all = entries(&site, "c.log");
    let summary = |it: &Value| json!(["interface", "request", "code", "level", "user"].map(|key| &it[key]));
    let expected = json!([
        ["import", "U,b,ltehss,,example.net", 0, null, null],
        ["epap_pdbi", enter, 0, 3, null],
        ["epap_pdbi", enter, 1014, null, null],
        ["epap_pdbi", "begin_txn(type write)", 0, null, null],
        ["epap_pdbi", "dlt_sub(dn 447700900001)", 0, null, null],
        ["epap_pdbi", "end_txn()", 0, 4, null],
        ["udr_pdbi", enter, 0, 5, null],
        ["udr_soap", insert, 0, 6, "crm"],
        ["udr_soap", insert, 70054, null, "crm"],
        ["sds_xml", update, 0, 7, null],
    ]);
    assert_eq!(Value::from_iter(all[2..].iter().map(summary)), expected);
    assert_eq!(all[3]["client"], epap.wire.socket().local_addr().unwrap().to_string());
    assert!(!json!(all).to_string().contains("plum"));
}

#[test]
fn it_can_record_reads_ill_formed_requests_and_replies_too() {
    let mut site = site();
    let server = site.set("command_log.path", "'c.log'").set("command_log.record", "'all'").start(2);
    let requests = ["rtrv_sub(dn 447700900001)", "nonsense()", "ent_sub(dn 447700900001)"];
    let replies = server.client().pipeline(&requests);
    let mut soap = udr::Client::connect(server.address("udr_soap"));
    let insert = udr::request("insert", &[("Entitlement", "DayPassWeekend"), ("MSISDN", "4477")], &[]);
    soap.ok(&insert);
    let broken = udr::envelope("<ns1:UserName>crm</ns1:UserName><ns1:Secret>plum</ns1:Secret>", "<unclosed>");
    soap.exchange(&http::post("/", "", &broken));
    let mut routing = sds::Client::open(&server);
    let routing_replies =
        ["<unclosed>", &sds::request("readSubscriber", "<msisdn>447700900002</msisdn>")].map(|it| routing.ask(it));
    server.stop();

    let all = entries(&site, "c.log");
    let text = |at: usize, key: &str| all[at][key].as_str().unwrap();
    assert_eq!(all.len(), 8);
    assert_eq!([1, 2, 3].map(|at| text(at, "request")), requests);
    assert_eq!([1, 2, 3].map(|at| text(at, "reply")), replies[..]);
    assert_eq!((text(4, "request"), udr::code(text(4, "reply")), &all[4]["cut"]), (&*insert, 0, &Value::Null));
    assert!(text(5, "request").contains("<unclosed>") && text(5, "reply").contains("Fault"));
    assert_eq!(
        (text(6, "request"), [6, 7].map(|at| text(at, "reply"))),
        ("<unclosed>", routing_replies.each_ref().map(|it| &**it))
    );
    assert!(!json!(all).to_string().contains("plum"));
}

#[test]
fn it_can_be_turned_on_and_rotation_loses_no_line() {
    let mut site = site();
    let server = site.start(2);
    let mut client = server.client();
    client.ok("ent_sub(dn 447700900001)");
    reload(site.set("command_log.max_bytes", 4096).set("command_log.keep", 100), &server);
    let requests = Vec::from_iter((0..200).map(|n| format!("ent_sub(dn {})", dn(n))));
    client.all_ok(&requests);
    server.stop();

    let older = (1..100).rev().map(|age| format!("commands.log.{age}")).filter(|name| site.path(name).exists());
    let files = Vec::from_iter(older.chain(["commands.log".into()]));
    assert!(files.len() > 4 && files.iter().all(|name| site.path(name).metadata().unwrap().len() <= 4096));
    assert_eq!(
        Value::from_iter(files.iter().flat_map(|name| entries(&site, name)).map(|it| it["request"].clone())),
        json!(requests)
    );
}

#[test]
fn a_log_that_cannot_be_written_raises_an_alarm_and_stops_nobody() {
    let mut site = site();
    fs::create_dir(site.path("logs")).unwrap();
    let server = site.set("command_log.path", "'logs/c.log'").set("command_log.max_bytes", 1024).start(1);
    fs::remove_dir_all(site.path("logs")).unwrap();
    let mut client = server.client();
    client.all_ok(&Vec::from_iter((0..20).map(|n| format!("ent_sub(dn {})", dn(n)))));
    await_alarm(&server, 90007, true);

    fs::create_dir(site.path("logs")).unwrap();
    reload(site.set("command_log.max_bytes", 1 << 20), &server);
    let has_told = || {
        client.ask("dlt_sub(dn 447700900001)");
        fs::read_to_string(site.path("logs/c.log")).ok().filter(|text| text.contains(r#""missed":"#))
    };
    eventually(has_told).expect("the log says how many changes it lacks");
    client.ask("dlt_sub(dn 447700900001)");
    await_alarm(&server, 90007, false);
}

#[test]
fn a_write_that_a_failed_disk_loses_is_marked_counted_and_not_shown() {
    let mut site = site();
    let server = site.set("command_log.path", "'c.log'").start(2);
    let mut client = server.client();
    client.ok("ent_sub(dn 447700900001)");
    fail_disk(&server);
    assert!(client.ask("ent_sub(dn 447700900002)").contains("rc 1031"));
    await_alarm(&server, 90006, true);
    let paths = ["/readyz", "/healthz", "/v1/lookup/447700900001", "/v1/lookup/447700900002"];
    assert_eq!(paths.map(|path| call(&server, &format!("GET {path}")).status()), [503, 200, 200, 404]);
    assert_eq!(metric(&server, r#"transactions_retracted_total{listener="epap_pdbi"}"#), 1.0);
    let has_both = || fs::read_to_string(site.path("c.log")).ok().filter(|text| text.matches('\n').count() == 2);
    eventually(has_both).expect("both are logged");
    assert_eq!(Value::from_iter(entries(&site, "c.log").iter().map(|it| it["durable"].clone())), json!([null, false]));
}
