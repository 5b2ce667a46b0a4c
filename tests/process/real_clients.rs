//! Clients in the field match replies with regular expressions, so here every byte counts.

use std::net::Shutdown;
use std::thread;
use std::time::Duration;

use crate::dn;
use crate::support::pdbi::{self, rc};
use crate::support::{Server, Site, Wire};

const CONNECTED: &str = "rsp (rc 0, data (connectId 1, side active))";

fn open() -> (Server, Wire) {
    let server = Site::new().start(4);
    let wire = Wire::open(server.address("epap_pdbi"));
    (server, wire)
}

/// Checks the next reply, terminator and all.
#[track_caller]
fn expect(wire: &mut Wire, reply: &str) {
    assert_eq!(wire.read_through(b"\0\n").as_deref(), Some(reply));
}

#[test]
fn requests_end_in_nul_or_a_line_end_and_endchar_sets_only_how_replies_end() {
    for (option, end) in [("", "\0"), (", endchar null", "\0"), (", endchar newline", "\n")] {
        let (_server, mut wire) = open();
        wire.write(format!("connect(txnmode single{option})\r\n").as_bytes());
        expect(&mut wire, &format!("{CONNECTED}{end}"));
        for (level, request_end) in (1..).zip(["\0", "\n", "\r\n", "\n\0"]) {
            wire.write(format!("ent_sub(dn {}){request_end}", dn(level)).as_bytes());
            expect(&mut wire, &format!("rsp (rc 0, data (dblevel {level})){end}"));
        }
        wire.write(b"disconnect()\0");
        expect(&mut wire, &format!("rsp (rc 0){end}"));
        assert!(wire.is_closed());
    }
}

/// Requests spaced as various clients space them, and the exact replies.
const CONVERSATION: &[(&str, &str)] = &[
    ("connect (iid 7, version 1.0, txnmode single)", "rsp (iid 7, rc 0, data (connectId 1, side active))"),
    ("ent_sub(dn 447700900123,dn 447700900124,pt 1,rn D101)", "rsp (rc 0, data (dblevel 1))"),
    ("ent_sub( iid 8 , dn 447700900123 )", "rsp (iid 8, rc 1014, data (dn 447700900123))"),
    (
        "rtrv_sub (bdn 447700900000, edn 447700900999)",
        "rsp (rc 0, data (segment 1, dns (dn (id 447700900123, pt 1, rn d101), dn (id 447700900124, pt 1, rn d101))))",
    ),
    ("rtrv_entity()", "rsp (rc 0, data (segment 1, nes ((id d101, type RN, pctype none, counts (dn 2)))))"),
    ("dlt_sub(iid 7,dn 447700900123,  timeout 30)", "rsp (iid 7, rc 0, data (dblevel 2))"),
    ("rtrv_sub(dn 447700900123)", "rsp (rc 1013)"),
    ("disconnect()", "rsp (rc 0)"),
];

fn conversation_bytes() -> Vec<u8> {
    CONVERSATION.iter().flat_map(|(request, _)| [request, "\r\n"]).collect::<String>().into_bytes()
}

#[track_caller]
fn expect_the_conversation(wire: &mut Wire) {
    for (_, reply) in CONVERSATION {
        expect(wire, &format!("{reply}\0"));
    }
    assert!(wire.is_closed());
}

#[test]
fn replies_are_spelt_exactly_however_requests_are_spaced() {
    let (_server, mut wire) = open();
    for (request, reply) in CONVERSATION {
        wire.write(&pdbi::frame(&[request]));
        expect(&mut wire, &format!("{reply}\0"));
    }
}

#[test]
fn many_requests_may_come_in_one_packet() {
    let (_server, mut wire) = open();
    wire.write(&conversation_bytes());
    expect_the_conversation(&mut wire);
}

#[test]
fn requests_may_come_a_byte_at_a_time() {
    let (_server, mut wire) = open();
    for byte in conversation_bytes() {
        wire.write(&[byte]);
        // Gives the server time to read each byte alone.
        thread::sleep(Duration::from_micros(500));
    }
    expect_the_conversation(&mut wire);
}

#[test]
fn a_client_that_closes_its_sending_half_still_gets_every_reply() {
    const WRITES: usize = 500;
    let server = Site::new().start(4);
    let mut client = server.client();
    client.send(&(0..WRITES).map(|n| format!("ent_sub(dn {})", dn(n))).collect::<Vec<_>>());
    client.wire.socket().shutdown(Shutdown::Write).unwrap();

    for level in 1..=WRITES {
        expect(&mut client.wire, &format!("rsp (rc 0, data (dblevel {level}))\0"));
    }
    assert!(client.wire.is_closed());
}

#[test]
fn a_request_of_over_4096_bytes_is_refused_once_and_the_connection_lives_on() {
    let server = Site::new().start(4);
    let mut client = server.client();
    let padded = |length: usize| format!("status({})", " ".repeat(length - "status()".len()));

    client.ok(&padded(4096));
    for length in [4097, 1 << 20] {
        let replies = client.pipeline(&[&padded(length), "rtrv_sub(iid 9, dn 447700900123)"]);
        assert_eq!(rc(&replies[0]), 1004, "{length} bytes got {}", replies[0]);
        assert_eq!(replies[1], "rsp (iid 9, rc 1013)");
    }
}

#[test]
fn bytes_that_are_not_text_fail_to_parse_and_the_connection_lives_on() {
    let server = Site::new().start(4);
    let mut client = server.client();
    client.wire.write(b"\xff\xfe(\x80 \x01)\0");
    assert_eq!(rc(&client.receive()), 1004);
    assert_eq!(client.level(), 0);
}
