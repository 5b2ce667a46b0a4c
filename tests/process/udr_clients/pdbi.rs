//! How UDR's PDBI is framed and spelt.

use super::site;
use crate::support::Wire;

/// Requests spaced as various clients space them, and the exact replies.
const CONVERSATION: &[(&str, &str)] = &[
    ("ent_sub(iid 7,imsi 001010000000001,dn 447700900123,pt 1,asd MiXed)", "rsp(iid 7, rc 0, data (Success))"),
    ("ent_sub( iid 8 , dn 447700900123 )", "rsp(iid 8, rc 1015)"),
    (
        "rtrv_sub (imsi 001010000000001)",
        "rsp(rc 0, data (imsis (imsi (id 001010000000001, dns (447700900123), pt 1, asd MiXed))))",
    ),
    ("upd_sub(dn 447700900123, pt 41)", "rsp(rc 1012, data (param pt))"),
    ("upd_sub(dn 447700900123,)", r#"rsp(rc 1004, data (reason "parameter expected"))"#),
    ("status(iid 4294967296)", r#"rsp(rc 1004, data (reason "Invalid value"))"#),
    ("dlt_sub(iid 7,dn 447700900123,  timeout 30)", "rsp(iid 7, rc 0, data (Success))"),
    ("disconnect()", "rsp(rc 0)"),
];

/// Sends the whole conversation in pieces of that size, without waiting for replies.
fn converse(option: &str, request_end: &str, reply_end: &str, piece_bytes: usize) {
    let server = site().start(4);
    let mut wire = Wire::open(server.address("udr_pdbi"));
    let connect = format!("connect (version 1.0, txnmode single{option})");
    let exchanges = [&[(&*connect, "rsp(rc 0, data (connectId 1, side active))")], CONVERSATION].concat();
    let requests: String = exchanges.iter().flat_map(|&(request, _)| [request, request_end]).collect();
    requests.as_bytes().chunks(piece_bytes).for_each(|piece| wire.write(piece));
    for (_, reply) in exchanges {
        assert_eq!(wire.read_through(b"\0\n"), Some(format!("{reply}{reply_end}")));
    }
    assert!(wire.is_closed());
}

#[test]
fn requests_end_in_nul_or_a_line_end_and_endchar_sets_only_how_replies_end() {
    for request_end in ["\0", "\n", "\r\n"] {
        converse("", request_end, "\0", usize::MAX);
        converse(", endchar newline", request_end, "\n", usize::MAX);
    }
}

#[test]
fn requests_may_come_a_byte_at_a_time() {
    converse("", "\r\n", "\0", 1);
}
