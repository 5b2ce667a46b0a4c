//! A slow client slows only itself.

use crate::support::Site;
use crate::support::pdbi::{self, NOT_FOUND, PARTIAL_SUCCESS, rc};
use crate::{ALL_DNS, dn};

#[test]
fn a_transaction_that_outlives_its_lifetime_is_aborted_and_its_client_told() {
    let server = Site::new().set("epap_pdbi.transaction_lifetime", 1).start(4);
    let (mut dawdler, mut waiter) = (server.client(), server.client());
    dawdler.all_ok(&["begin_txn(type write)", "ent_sub(dn 447700900100)"]);

    assert_eq!(waiter.ask("ent_sub(dn 447700900101, timeout 60)"), "rsp (rc 0, data (dblevel 1))");

    assert_eq!(dawdler.ask("ent_sub(iid 3, dn 447700900102)"), "rsp (iid 3, rc 1057)");
    assert_eq!(rc(&dawdler.ask("rtrv_sub(dn 447700900100)")), NOT_FOUND);
    assert_eq!(dawdler.level(), 1);
}

#[test]
fn a_reader_that_stalls_holds_up_no_writer_and_then_gets_the_level_it_began_at() {
    // 7 MB of replies, where the kernel buffers about 4, so that the server has to stop in the middle.
    const DNS: usize = 64_000;
    const FIELDS: &str = "pt 36, rn d0123456789abcd, asd 0123456789, st 1, cgbl yes, cdbl yes, lsblset 255";
    let server = Site::new().start(4);
    let (mut reader, mut writer) = (server.client(), server.client());
    let eight_from = |first| (first..first + 8).map(|n| format!("dn {}, ", dn(n))).collect::<String>();
    writer.all_ok(&(0..DNS).step_by(8).map(|n| format!("ent_sub({}{FIELDS})", eight_from(n))).collect::<Vec<_>>());

    let first_segment = reader.ask(ALL_DNS);
    assert_eq!(rc(&first_segment), PARTIAL_SUCCESS);

    // Every kind of write, on every shard, all along the part that is still to be read.
    for n in (1000..DNS).step_by(500) {
        writer.all_ok(&[format!("upd_sub(dn {}, pt 1)", dn(n)), format!("dlt_sub(dn {})", dn(n + 1))]);
    }
    writer.all_ok(&["begin_txn(type write)", &format!("ent_sub(dn {})", dn(DNS)), "end_txn()"]);
    writer.ok("ent_sub(bdn 447700900100, edn 447700900199)");
    server.checkpoint();

    let found = [pdbi::records(&first_segment), reader.remaining_records()].concat();
    for (n, record) in found.iter().enumerate() {
        assert_eq!(*record, format!("id {}, {FIELDS}", dn(n)));
    }
    assert_eq!(found.len(), DNS);
    assert_eq!(rc(&reader.ask(&format!("rtrv_sub(dn {})", dn(1001)))), NOT_FOUND, "the next request sees the writes");
}
