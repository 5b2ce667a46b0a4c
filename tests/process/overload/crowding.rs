//! Clients that stall, never read, or are simply too many.

use std::fs;

use rustix::process::{Pid, Resource, Rlimit, prlimit};

use super::{MIB, about, await_load, insert_of_size, load_report, site, soap_client, soap_post};
use crate::support::pdbi::rc;
use crate::support::{Client, Wire, eventually, sds, udr};

#[test]
fn a_socket_that_never_connects_is_closed() {
    let server = site().set("epap_pdbi.connect_timeout", 1).start(1);
    let (mut member, mut stranger) = (server.client(), Wire::open(server.address("epap_pdbi")));
    stranger.write(b"connect(");
    assert!(stranger.is_closed());
    member.ok("status()");
}

#[test]
fn an_idle_client_gives_up_its_place_and_its_lock_when_another_needs_them() {
    for listener in ["epap_pdbi", "udr_pdbi"] {
        let mut site = site();
        site.set(&format!("{listener}.max_connections"), 1).set(&format!("{listener}.crowded_idle_timeout"), 1);
        let server = site.start(2);
        let mut idler = Client::connect(server.address(listener));
        idler.ok("begin_txn(type write)");
        let newcomer = eventually(|| {
            // Bytes that make no request are no activity.
            _ = idler.wire.try_write(b" ");
            let mut client = Client { wire: Wire::open(server.address(listener)) };
            (rc(&client.ask("connect()")) == 0).then_some(client)
        });
        newcomer.expect("a place").ok("begin_txn(type write, timeout 20)");
        assert!(idler.wire.is_closed());
    }
}

#[test]
fn unfinished_requests_share_an_eighth_of_the_memory() {
    let server = site().set("overload.memory_limit_bytes", 128 * MIB).start(2);
    let (before, message) = (server.peak_bytes(), sds::frame(vec![b' '; 4 << 20]));
    let stall = |_| {
        let mut wire = Wire::open(server.address("sds_xml"));
        _ = wire.try_write(&message[..message.len() - 1]);
        wire
    };
    let stalled: Vec<Wire> = (0..40).map(stall).collect();
    assert!(eventually(|| server.log().contains("no memory for its large request").then_some(())).is_some());
    assert!(load_report(&server)["buffered_bytes"].as_u64().unwrap() <= 16 * MIB);
    assert!(server.peak_bytes() - before < 48 * MIB, "of the 160 MiB that were sent");
    soap_client(&server).ok(&insert_of_size(0, 10_000));

    drop(stalled);
    await_load(&server, "buffered_bytes", |bytes| bytes == 0);
    assert_eq!(sds::code(&sds::Client::open(&server).ask(&" ".repeat(4 << 20))), 2002);
}

#[test]
fn a_client_that_asks_for_much_and_does_not_read_holds_little_and_loses_nothing() {
    const READS: usize = 30;
    let server = site().start(2);
    let select = about("select", 0).replace("<where>", r#"<select><expr><attr name="State"/></expr></select><where>"#);
    let mut other = soap_client(&server);
    other.ok(&insert_of_size(0, 900_000));
    let (expected, before) = (other.exchange(&soap_post(&select)).body, server.peak_bytes());
    assert!(expected.len() > 900_000);

    let mut glutton = soap_client(&server);
    glutton.wire.write(&soap_post(&select).repeat(READS));
    await_load(&server, "buffered_bytes", |bytes| bytes != 0);
    assert_eq!(udr::code(&other.ask(&about("select", 1))), 70019);
    assert!((0..READS).all(|_| glutton.receive().body == expected));
    assert!(server.peak_bytes() - before < 20 * MIB, "all the results and replies at once would be 54 MB");
}

#[test]
fn clients_cannot_take_the_descriptors_that_the_log_and_checkpoints_need() {
    const DESCRIPTORS: u64 = 80;
    let mut site = site();
    let mut server = site.set("storage.checkpoint_log_bytes", 1 << 20).start(2);
    let mut client = soap_client(&server);
    client.ok(&insert_of_size(0, 2000));
    let limit = Rlimit { current: Some(DESCRIPTORS), maximum: Some(DESCRIPTORS) };
    prlimit(Pid::from_raw(server.id().cast_signed()), Resource::Nofile, limit).unwrap();
    let mut crowd: Vec<Wire> = (0..DESCRIPTORS + 20).map(|_| Wire::open(server.address("sds_xml"))).collect();
    assert!(crowd.last_mut().unwrap().is_closed());
    assert!(server.log().contains("short of file descriptors"));

    let names = || fs::read_dir(site.data()).unwrap().map(|entry| entry.unwrap().file_name()).collect::<Vec<_>>();
    let before = names();
    (1..30).for_each(|n| _ = client.ok(&insert_of_size(n, 100_000)));
    let has_new = |part| names().iter().any(|name| !before.contains(name) && name.to_string_lossy().contains(part));
    assert!(eventually(|| (has_new("log") && has_new("checkpoint")).then_some(())).is_some(), "{:?}", names());
    assert!(!server.log().contains("Too many open files"));

    drop(crowd);
    let is_served = || {
        let mut wire = Wire::open(server.address("sds_xml"));
        wire.try_write(&sds::frame("<commit/>")).ok().and_then(|()| sds::read_reply(&mut wire))
    };
    assert!(eventually(is_served).is_some());
    server.kill();
    soap_client(&site.start(1)).ok(&about("select", 29));
}
