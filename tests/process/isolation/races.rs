//! Capacities and snapshots stay exact beside other writers, although they lock no shard but their keys'.

use std::collections::BTreeSet;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;

use super::{SHARDS, site};
use crate::support::{Client, pdbi};
use crate::{ALL_DNS, dn};

#[test]
fn writers_on_all_shards_fill_a_capacity_exactly() {
    for (capacity, request) in [("max_dns", "ent_sub(dn {dn})"), ("max_asds", "ent_sub(dn {dn}, asd {asd})")] {
        let server = site().set(&format!("portability.{capacity}"), 40).start(SHARDS);
        let address = server.address("epap_pdbi");
        let write = |writer: usize| {
            let mut client = Client::connect(address);
            for n in 0..60 {
                let (own, asd) = (dn(100 * writer + n), (n + 7 * writer).to_string());
                let code = pdbi::rc(&client.ask(&request.replace("{dn}", &own).replace("{asd}", &asd)));
                if code == 0 && n % 3 == 0 && n < 30 {
                    client.ok(&format!("dlt_sub(dn {own})"));
                }
            }
        };
        thread::scope(|scope| (0..SHARDS).for_each(|writer| _ = scope.spawn(move || write(writer))));
        let (records, label) = (server.client().retrieve(ALL_DNS), if capacity == "max_dns" { "id" } else { "asd" });
        let different = BTreeSet::from_iter(records.iter().map(|record| pdbi::field(record, label).unwrap()));
        assert_eq!(different.len(), 40, "{capacity}");
    }
}

#[test]
fn a_search_has_whole_transactions_and_all_that_are_acknowledged() {
    const WRITES: u64 = 600;
    let (server, acknowledged) = (site().start(SHARDS), AtomicU64::new(0));
    server.client().ok("ent_entity(id d101, type RN, pctype none)");
    let enter = |n: usize| {
        let dns: String = (0..5).map(|at| format!("dn {}, ", dn(5 * n + at))).collect();
        format!("ent_sub({dns}rn d101)")
    };
    let address = server.address("epap_pdbi");
    let write = |first: usize| {
        let mut client = Client::connect(address);
        for batch in Vec::from_iter((first..WRITES as usize).step_by(3).map(enter)).chunks(4) {
            client.all_ok(batch);
            acknowledged.fetch_add(batch.len() as u64, SeqCst);
        }
    };
    thread::scope(|scope| {
        let (writers, mut reader) = ([0, 1, 2].map(|first| scope.spawn(move || write(first))), server.client());
        while !writers.iter().all(|writer| writer.is_finished()) {
            for request in ["rtrv_entity(id d101, type RN)", "status()"] {
                let (least, reply) = (5 * acknowledged.load(SeqCst), reader.ok(request));
                let dns: u64 = pdbi::field(&reply, "dn").map_or(0, |count| count.parse().unwrap());
                assert!(dns.is_multiple_of(5) && dns >= least, "{reply} after {least} DNs");
            }
        }
        let own = reader.all_ok(&[&enter(WRITES as usize), "rtrv_entity(id d101, type RN)", "status()"]);
        own[1..].iter().for_each(|reply| assert_eq!(pdbi::number(reply, "dn"), 5 * (WRITES + 1)));
    });
}
