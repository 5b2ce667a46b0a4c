//! Shedding, with thresholds low enough for a test to reach.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;

use super::{about, await_load, codes, insert_of_size, load_report, site, soap_client, usual_codes};
use crate::dn;
use crate::support::{Client, Server, eventually, udr};

const NEVER_MS: u32 = 3_600_000;

/// Every wait reaches a delay of 0.
fn server_at(level: usize) -> Server {
    let delays = [1, 2, 3].map(|own| if own <= level { 0 } else { NEVER_MS });
    let mut site = site();
    site.set("overload.congestion_delays_ms", format!("{delays:?}")).set("overload.congestion_period_ms", 0);
    let server = site.start(2);
    await_load(&server, "congestion_level", |found| found == level);
    server
}

#[test]
fn each_level_sheds_more_on_every_interface() {
    let usual = usual_codes();
    for level in 1..=3 {
        let (server, mut expected) = (server_at(level), usual.clone());
        for (codes, refusal) in expected.iter_mut().zip([1001, 1001, 70045, 1001, 1001]) {
            codes.iter_mut().take(if level < 3 { level } else { usize::MAX }).for_each(|code| *code = refusal);
        }
        assert_eq!(codes(&server), expected, "at level {level}");
        let block = soap_client(&server).ask(&format!("<tx>{}</tx>", about("delete", 1)));
        assert_eq!(udr::code(&block), if level == 1 { 70019 } else { 70045 });
        assert!(server.log().contains(&format!("congestion level {level} raised")));
    }
}

#[test]
fn transactions_can_still_be_ended_and_an_import_is_only_slowed() {
    let server = server_at(3);
    server.client().all_ok(&["status()", "begin_txn(type write)", "abort_txn()"]);
    server.import(&site().write("one.pdbi", "ent_sub(dn 447700900100)\n"), &[]).0.exited_with(0);
}

#[test]
fn a_real_queue_sheds_reads_until_it_is_gone() {
    let mut site = site();
    site.set("overload.congestion_delays_ms", format!("{:?}", [5, NEVER_MS, NEVER_MS]));
    let server = site.set("overload.congestion_period_ms", 300).start(1);
    let mut reader = soap_client(&server);
    reader.ok(&insert_of_size(0, 900_000));
    // Each of these rewrites the large profile twelve times.
    let change = |n| udr::request("update", &[("Tier", &format!("t{n}"))], &[("MSISDN", &super::msisdn(0))]);
    let (block, is_over) = (format!("<tx>{}</tx>", (0..12).map(change).collect::<String>()), AtomicBool::new(false));
    let shed = thread::scope(|scope| {
        for _ in 0..8 {
            let (mut writer, block, is_over) = (soap_client(&server), &block, &is_over);
            scope.spawn(move || {
                // They only make the load, for a bounded time. The reader's result is what is checked.
                _ = eventually(|| (udr::code(&writer.ask(block)) != 0 || is_over.load(Relaxed)).then_some(()));
            });
        }
        let shed = eventually(|| (udr::code(&reader.ask(&about("select", 1))) == 70045).then_some(()));
        is_over.store(true, Relaxed);
        shed
    });
    assert!(shed.is_some(), "{}", load_report(&server));
    assert!(eventually(|| (udr::code(&reader.ask(&about("select", 1))) == 70019).then_some(())).is_some());
    assert!(server.log().contains("congestion level 1 cleared"));
}

#[test]
fn a_saturated_core_sheds_nothing() {
    let server = site().set("epap_pdbi.max_connections", 32).start(1);
    thread::scope(|scope| {
        for connection in 0..32 {
            let mut client = Client::connect(server.address("epap_pdbi"));
            scope.spawn(move || {
                for round in 0..40 {
                    let dns = (0..32).map(|n| dn((round * 32 + connection) * 32 + n));
                    let requests = dns.flat_map(|dn| [format!("ent_sub(dn {dn})"), format!("rtrv_sub(dn {dn})")]);
                    client.all_ok(&requests.collect::<Vec<_>>());
                }
            });
        }
    });
    assert!(!server.log().contains("congestion"));
}
