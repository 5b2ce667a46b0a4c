//! Stopping on a signal: whatever was carried out is answered, and nothing else is kept.

use std::iter;

use rustix::process::Signal;

use crate::data_folder::checkpoints;
use crate::dn;
use crate::support::{Site, pdbi};

#[test]
fn sigterm_answers_the_writes_in_flight_and_exits_cleanly() {
    stop_under_load(Signal::TERM);
}

#[test]
fn sigint_answers_the_writes_in_flight_and_exits_cleanly() {
    stop_under_load(Signal::INT);
}

fn stop_under_load(signal: Signal) {
    let site = Site::new();
    let server = site.start(4);
    let mut client = server.client();
    client.send(&(0..1500).map(|n| format!("ent_sub(dn {}, dn {})", dn(2 * n), dn(2 * n + 1))).collect::<Vec<_>>());

    let mut replies = vec![client.receive()];
    server.signal(signal);
    replies.extend(iter::from_fn(|| pdbi::read_reply(&mut client.wire)));
    drop(client);
    server.wait().exited_with(0);

    for (level, reply) in (1..).zip(&replies) {
        assert_eq!(*reply, format!("rsp (rc 0, data (dblevel {level}))"));
    }
    let answered = replies.len() as u64;
    assert_eq!(checkpoints(&site).last(), Some(&answered), "a clean stop writes a checkpoint of all that it answered");
    assert_eq!(site.start(2).client().count_dns(), 2 * answered);
}

#[test]
fn a_stop_waits_for_neither_idle_clients_nor_an_open_transaction() {
    let site = Site::new();
    let server = site.start(4);
    let (mut idler, mut holder, mut waiter) = (server.client(), server.client(), server.client());
    idler.ok("ent_sub(dn 447700900100)");
    holder.all_ok(&["begin_txn(type write)", "ent_sub(dn 447700900101)"]);
    waiter.send(&["begin_txn(type write, timeout 3600)"]);

    server.stop();

    assert!(idler.wire.is_closed() && holder.wire.is_closed());
    assert_eq!(site.start(1).client().retrieve(crate::ALL_DNS), ["id 447700900100"]);
}
