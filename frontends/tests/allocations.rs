//! A pipelined lookup allocates nothing: from its first byte to the last of its reply, a long batch costs the allocator
//! no more than a short one.
//!
//! A batch itself may allocate, as the test's own connection does.

use std::sync::Arc;

use dialbook_domain::subscribers::Setup;
use dialbook_frontends::base::Live;
use dialbook_frontends::protocols::{diameter, enum_dns, epap, udr};
use dialbook_frontends::testkit::{TestClient, TestServer};

/// Either is one batch.
const SHORT: usize = 30;
const LONG: usize = 60;
/// Enough for every buffer that is reused to have grown.
const WARM_UP_BATCHES: usize = 8;
const S13: u32 = 16_777_252;
const SH: u32 = 16_777_217;

/// These lie on different shards. In turn, one is stored, one is in a block, and one is unknown.
fn number(n: usize) -> String {
    format!("4{}{n:06}0000", n % 3)
}

fn epap_client(server: &TestServer) -> TestClient {
    let client = server.connect(&Arc::new(epap::Service::new(&server.context, &Live::default(), &Live::default())));
    client.send("connect(txnmode single)\0");
    client
}

fn provisioned(shards: usize) -> TestServer {
    let server = TestServer::start(Setup::new(&Default::default(), Default::default(), "").unwrap(), shards);
    let epap = epap_client(&server);
    epap.send("ent_sub(bdn 410000000000, edn 419999999999, rn d101)\0");
    epap.send("ent_eir(bimei 35410000000000, eimei 35419999999999, gray yes)\0");
    let udr = server.connect(&Arc::new(udr::pdbi::Service::new(&server.context, &Live::default(), &Live::default())));
    udr.send("connect(txnmode single)\0");
    for stored in (0..LONG).step_by(3).map(number) {
        epap.send(format!("ent_sub(dn {stored}, rn d101)\0ent_eir(imei 35{stored}, block yes)\0"));
        udr.send(format!("ent_sub(imsi 001{stored}, dn 7{stored}, pt 1)\0"));
    }
    server.flush();
    for replies in [epap, udr].map(|client| String::from_utf8(client.received()).unwrap()) {
        assert!(replies.split_terminator('\0').all(|reply| reply.contains("rc 0")), "{replies}");
    }
    server
}

/// `found` is a part of the reply to the first request.
#[track_caller]
fn assert_allocates_nothing(connect: fn(&TestServer) -> TestClient, request: fn(&str) -> Vec<u8>, found: &[u8]) {
    for shards in [1, 4] {
        let server = provisioned(shards);
        let client = connect(&server);
        let allocations = |depth| {
            let (batch, mut replies) = (Vec::from_iter((0..depth).flat_map(|n| request(&number(n)))), Vec::new());
            let measured = allocation_counter::measure(|| {
                client.send(&batch);
                replies = client.received();
            });
            assert!(replies.windows(found.len()).any(|part| part == found), "{}", replies.escape_ascii());
            measured.count_total
        };
        (0..WARM_UP_BATCHES).for_each(|_| _ = allocations(LONG));
        let (short, long) = (allocations(SHORT), allocations(LONG));
        assert!(long <= short, "on {shards} shards, {SHORT} lookups allocate {short} times, and {LONG} do {long}");
    }
}

#[test]
fn a_pdbi_lookup_allocates_nothing() {
    assert_allocates_nothing(epap_client, |dn| format!("rtrv_sub(dn {dn})\0").into(), b"rn d101");
    assert_allocates_nothing(epap_client, |imei| format!("rtrv_eir(imei 35{imei})\0").into(), b"block yes");
}

#[test]
fn an_enum_query_allocates_nothing() {
    let connect = |server: &TestServer| {
        let zone = enum_dns::Zone::new(&Live::default(), server.context.subscribers.setup.schema);
        server.connect(&Arc::new(enum_dns::Service { zone, listener: Live::default() }))
    };
    let query = |number: &str| {
        let digits = Vec::from_iter(number.bytes().rev().flat_map(|digit| [1, digit]));
        let query = [&[0, 1, 0, 0, 0, 1, 0, 0, 0, 0, 0, 0], &digits[..], b"\x04e164\x04arpa\0\0\x23\0\x01"].concat();
        [vec![0, query.len() as u8], query].concat()
    };
    assert_allocates_nothing(connect, query, b";rn=+d101");
}

/// Codes from 700 on are 3GPP's.
fn avp(code: u32, data: impl AsRef<[u8]>) -> Vec<u8> {
    let length = data.as_ref().len() as u32;
    let head = if code < 700 { vec![code, 8 + length] } else { vec![code, 0x8000_000c + length, 10415] };
    let mut bytes = Vec::from_iter(head.into_iter().flat_map(u32::to_be_bytes).chain(data.as_ref().iter().copied()));
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

fn diameter_request(command: u32, application: u32, avps: &[Vec<u8>]) -> Vec<u8> {
    let body = [avp(263, "s"), avp(264, "h"), avp(296, "r"), avps.concat()].concat();
    let header = [0x0100_0014 + body.len() as u32, 0x8000_0000 + command, application, 1, 1];
    [header.map(u32::to_be_bytes).concat(), body].concat()
}

fn diameter_peer(server: &TestServer) -> TestClient {
    let peer = server.connect(&Arc::new(diameter::Service::new(&server.context, &Live::default(), &Live::default())));
    peer.send(diameter_request(257, 0, &[avp(258, [0xff; 4])]));
    peer
}

#[test]
fn an_s13_check_allocates_nothing() {
    let check = |imei: &str| diameter_request(324, S13, &[avp(1401, avp(1402, format!("35{imei}")))]);
    let blocked = b"\0\0\x05\xa5\xc0\0\0\x10\0\0\x28\xaf\0\0\0\x01";
    assert_allocates_nothing(diameter_peer, check, blocked);
}

#[test]
fn an_sh_read_by_a_second_key_allocates_nothing() {
    let read = |imsi: &str| {
        diameter_request(306, SH, &[avp(1, format!("001{imsi}")), avp(703, [0; 4]), avp(704, "CamiantUserData")])
    };
    assert_allocates_nothing(diameter_peer, read, b"7400000000000");
}
