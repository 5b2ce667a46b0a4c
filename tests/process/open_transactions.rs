//! Transactions that stay open over many requests fetch keys as they need them, and do not hold every shard.

use std::sync::Barrier;
use std::thread;

use crate::operating::metric;
use crate::support::pdbi::rc;
use crate::support::{Client, Server, Site, sds};
use crate::{ALL_DNS, dn};

const SHARDS: usize = 8;
const BEGIN: &str = "begin_txn(type write, timeout 30)";

fn imsi(n: usize) -> String {
    format!("00101{n:06}0000")
}

fn each(count: usize, request: impl Fn(usize) -> String) -> Vec<String> {
    (0..count).map(request).collect()
}

fn codes(replies: Vec<String>) -> Vec<u32> {
    replies.iter().map(|reply| rc(reply)).collect()
}

/// How often every shard was held during `work`.
fn all_shard_locks(server: &Server, work: impl FnOnce()) -> f64 {
    let before = metric(server, "all_shard_locks_total");
    work();
    metric(server, "all_shard_locks_total") - before
}

#[test]
fn an_epap_transaction_never_holds_every_shard_and_its_searches_see_its_own_updates() {
    let server = Site::new().start(SHARDS);
    let mut client = server.client();
    client.ok("ent_entity(id 1234, type sp, pctype ansi, pc 1-2-3, ri gt)");
    client.ok("ent_sub(bdn 33000000, edn 33000099, sp 1234)");
    client.all_ok(&each(50, |n| format!("ent_sub(imsi {}, dn {}, sp 1234)", imsi(n), dn(n))));
    let locks = all_shard_locks(&server, || {
        client.all_ok(&["begin_txn(type read)", &format!("rtrv_sub(imsi {})", imsi(0)), "end_txn()"]);
        for ending in ["abort_txn()", "end_txn()"] {
            client.all_ok(&[BEGIN, "rtrv_sub(dn 33000050)"]);
            client.all_ok(&each(40, |n| format!("dlt_sub(imsi {})", imsi(n))));
            client.all_ok(&each(160, |n| format!("ent_sub(dn {}, sp 1234)", dn(100 + n))));
            let found = client.pipeline(&[39, 40, 100].map(|n| format!("rtrv_sub(dn {})", dn(n))));
            assert_eq!((codes(found), rc(&client.ask("ent_sub(dn 55000)"))), (vec![1013, 0, 0], 1029));
            client.ok(ending);
        }
    });
    assert_eq!(locks, 0.0);

    let locks = all_shard_locks(&server, || {
        client.all_ok(&[BEGIN, &format!("dlt_sub(dn {})", dn(100)), &format!("ent_sub(dn {})", dn(0))]);
        client.ok(&format!("ent_sub(dn {})", dn(1)));
        assert_eq!(client.retrieve(ALL_DNS).len(), 171);
        client.ok(&format!("dlt_sub(dn {})", dn(101)));
        assert_eq!(client.retrieve(ALL_DNS).len(), 170);
        client.ok("end_txn()");
    });
    assert_eq!(locks, 0.0);
    assert_eq!(client.retrieve(ALL_DNS).len(), 170);
}

#[test]
fn a_capacity_counts_the_stored_records_and_the_transactions_own() {
    let server = Site::new().set("portability.max_dns", 10).start(SHARDS);
    let mut client = server.client();
    let (enter, delete) = (|n| format!("ent_sub(dn {})", dn(n)), |n| format!("dlt_sub(dn {})", dn(n)));
    client.all_ok(&each(8, enter));
    let locks = all_shard_locks(&server, || {
        client.ok(BEGIN);
        let replies = client.pipeline(&[enter(8), enter(9), enter(10), delete(0), enter(10), enter(11)]);
        assert_eq!(Vec::from_iter(replies.iter().map(|it| rc(it) == 0)), [true, true, false, true, true, false]);
        client.ok("end_txn()");
    });
    assert_eq!((locks, client.count_dns()), (0.0, 10));
}

#[test]
fn a_udr_transaction_of_any_size_never_holds_every_shard() {
    let mut site = Site::with_listeners(["udr_pdbi", "admin"]);
    let server = site.set("udr_pdbi.max_transaction_size", 10_000).start(SHARDS);
    let mut client = Client::connect(server.address("udr_pdbi"));
    client.ok("ent_sub(bdn 33000000, edn 33000099)");
    let locks = all_shard_locks(&server, || {
        client.ok(BEGIN);
        client.all_ok(&each(1500, |n| format!("ent_sub(imsi {}, dn {})", imsi(n), dn(n))));
        client.all_ok(&["end_txn()", BEGIN, "rtrv_sub(bdn 33000000, edn 33000099)"]);
        client.all_ok(&each(300, |n| format!("upd_sub(imsi {}, pt 2)", imsi(n))));
        client.all_ok(&each(300, |n| format!("dlt_sub(dn {})", dn(300 + n))));
        assert!(client.ok(&format!("rtrv_sub(dn {})", dn(299))).contains("pt 2"));
        assert_eq!(rc(&client.ask(&format!("rtrv_sub(imsi {})", imsi(300)))), 1013);
        client.ok("end_txn()");
    });
    assert_eq!(locks, 0.0);
    assert_eq!(codes(client.pipeline(&[299, 599, 600].map(|n| format!("rtrv_sub(imsi {})", imsi(n))))), [0, 1013, 0]);
}

#[test]
fn an_sds_transaction_never_holds_every_shard() {
    let server = sds::start(Site::with_listeners(sds::LISTENERS).set("routing.max_records", 20), SHARDS);
    let mut client = sds::Client::open(&server);
    let about = |name, n, more| sds::request(name, &format!("<imsi>{}</imsi>{more}", imsi(n)));
    let mut pipeline = |requests: &[String]| {
        client.0.write(&requests.iter().flat_map(sds::frame).collect::<Vec<_>>());
        Vec::from_iter(requests.iter().map(|_| sds::code(&client.reply())))
    };
    let locks = all_shard_locks(&server, || {
        for (ending, first, room) in [("<rollback/>", 0, 20), ("<commit/>", 0, 20), ("<commit/>", 100, 0)] {
            assert_eq!(pipeline(&["<startTransaction/>".into()]), [0]);
            let codes = pipeline(&each(25, |n| about("updateSubscriber", first + n, "<ltehss>a</ltehss>")));
            assert_eq!(codes.iter().filter(|&&code| code == 0).count(), room, "{codes:?}");
            assert_eq!(pipeline(&[about("readSubscriber", 19, ""), ending.into()]), [0, 0]);
        }
    });
    assert_eq!(locks, 0.0);
}

#[test]
fn a_transaction_sees_every_single_write_that_was_admitted_before_it() {
    const NUMBERS: usize = 400;
    let server = Site::new().start(SHARDS);
    let (mut single, mut normal, start) = (server.client(), server.client(), Barrier::new(2));
    // Both enter the same numbers at about the same time, and only one of them may succeed with each.
    let race = |enter: &mut dyn FnMut(usize) -> String| {
        let succeeds = |n| {
            start.wait();
            rc(&enter(n)) == 0
        };
        Vec::from_iter((0..NUMBERS).map(succeeds))
    };
    thread::scope(|scope| {
        let singles = scope.spawn(|| race(&mut |n| single.ask(&format!("ent_sub(dn {}, timeout 30)", dn(n)))));
        let normals =
            race(&mut |n| normal.pipeline(&[BEGIN, &format!("ent_sub(dn {})", dn(n)), "end_txn()"]).remove(1));
        assert_eq!(
            normals.into_iter().zip(singles.join().unwrap()).position(|(normal, single)| normal == single),
            None
        );
    });
}
