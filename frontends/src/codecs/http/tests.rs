use std::time::{Duration, SystemTime};

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const MAX_BODY_BYTES: usize = 20;

/// Every event, in a word or two, when the stream arrives in pieces of that size.
fn events(stream: &str, piece_bytes: usize) -> Vec<String> {
    let (mut decoder, mut input, mut seen) = (Decoder::new(MAX_BODY_BYTES), Vec::new(), Vec::new());
    for piece in stream.as_bytes().chunks(piece_bytes) {
        input.extend(piece);
        while let Some(event) = decoder.next(&input) {
            seen.push(match event {
                Event::Request(request) => format!("{} {}", request.path, request.body.escape_ascii()),
                other => format!("{other:?}"),
            });
        }
        decoder.compact(&mut input);
    }
    seen
}

/// Without its `Date`.
fn reply_to(request: &str) -> (String, bool) {
    let (mut decoder, mut out) = (Decoder::new(MAX_BODY_BYTES), Vec::new());
    match decoder.next(request.as_bytes()) {
        Some(Event::Request(request)) => request.responder.write_xml(Status::OK, &mut out, |out| out.extend(b"<a/>")),
        Some(Event::Rejected(rejection)) => rejection.write(&mut out),
        other => panic!("{other:?}"),
    }
    let reply = String::from_utf8(out).unwrap();
    let (before, dated) = reply.split_once("Date: ").unwrap();
    (format!("{before}{}", dated.split_once(" GMT\r\n").unwrap().1), decoder.is_finished())
}

#[test]
fn requests_do_not_depend_on_how_the_bytes_arrive() {
    let stream = "POST /a HTTP/1.1\r\ncontent-LENGTH: 3\r\n\r\nabc\r\n\
        POST /b?x HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2;note=1\r\nde\r\nA\r\n0123456789\r\n0\r\nSum: 1\r\n\r\n\
        GET /c HTTP/1.1\n\n\
        POST /d HTTP/1.0\r\nContent-Length: 1\r\n\r\nf\
        GET /after-the-last HTTP/1.1\r\n\r\n";
    for piece_bytes in 1..=stream.len() {
        assert_eq!(events(stream, piece_bytes), ["/a abc", "/b de0123456789", "/c ", "/d f"], "by {piece_bytes}");
    }
}

#[test]
fn only_a_client_that_waits_is_told_to_continue() {
    let request = "POST / HTTP/1.1\r\nExpect: 100-Continue\r\nContent-Length: 2\r\n\r\nab";
    assert_eq!(events(request, 1), ["Continue", "/ ab"]);
    assert_eq!(events(request, request.len()), ["/ ab"]);
    assert_eq!(events(&request.replace("1.1", "1.0"), 1), ["/ ab"]);
}

#[test]
fn each_fault_is_rejected_once_and_by_name() {
    let chunked = "Transfer-Encoding: chunked\r\n\r\n";
    for (rest, expected) in [
        ("no colon\r\n\r\n", Rejection::Malformed),
        (&format!("X: {}", "x".repeat(MAX_HEAD_BYTES)), Rejection::HeadTooLong),
        (&format!("{}\r\n", "X: x\r\n".repeat(65)), Rejection::HeadTooLong),
        ("\r\n", Rejection::LengthRequired),
        ("Content-Length: +1\r\n\r\n", Rejection::BadLength),
        ("Content-Length: 1\r\nContent-Length: 2\r\n\r\n", Rejection::BadLength),
        ("Expect: 100-continue\r\nContent-Length: 21\r\n\r\n", Rejection::BodyTooLong),
        ("Content-Length: 99999999999999999999999\r\n\r\n", Rejection::BodyTooLong),
        ("Content-Encoding: gzip\r\n\r\n", Rejection::Compressed),
        ("Transfer-Encoding: gzip, chunked\r\n\r\n", Rejection::Compressed),
        (&format!("{chunked}A\r\n0123456789\r\nB\r\n"), Rejection::BodyTooLong),
        (&format!("{chunked}x\r\n"), Rejection::BadChunk),
        (&format!("{chunked}1\r\nab\r\n"), Rejection::BadChunk),
        (&format!("{chunked}1;{}", "x".repeat(5000)), Rejection::BadChunk),
        (&format!("{chunked}0\r\n{}", "X: x\r\n".repeat(5000)), Rejection::BadChunk),
    ] {
        let stream = format!("POST / HTTP/1.1\r\n{rest}GET / HTTP/1.1\r\n\r\n");
        assert_eq!(events(&stream, 1000), [format!("Rejected({expected:?})")], "{rest:.80}");
    }
}

#[test]
fn a_reply_says_whether_the_connection_stays() {
    for (head, connection, is_finished) in [
        ("1.1", "", false),
        ("1.1\r\nConnection: TE, Close", "Connection: close\r\n", true),
        ("1.0", "Connection: close\r\n", true),
        ("1.0\r\nConnection: Keep-Alive", "Connection: keep-alive\r\n", false),
        ("1.1\r\nContent-Length: 9\r\nTransfer-Encoding: chunked\r\n\r\n0", "Connection: close\r\n", true),
    ] {
        let rest = "Content-Type: text/xml; charset=utf-8\r\nContent-Length: 4\r\n\r\n<a/>";
        let expected = (format!("HTTP/1.1 200 OK\r\n{connection}{rest}"), is_finished);
        assert_eq!(reply_to(&format!("GET / HTTP/{head}\r\n\r\n")), expected);
    }
}

#[test]
fn the_date_follows_the_clock_both_ways() {
    for (unix_ms, expected) in [
        (784_111_777_000, "Sun, 06 Nov 1994 08:49:37 GMT"),
        (784_111_777_999, "Sun, 06 Nov 1994 08:49:37 GMT"),
        (784_111_778_000, "Sun, 06 Nov 1994 08:49:38 GMT"),
        (0, "Thu, 01 Jan 1970 00:00:00 GMT"),
    ] {
        let mut out = Vec::new();
        date::write(SystemTime::UNIX_EPOCH + Duration::from_millis(unix_ms), &mut out);
        assert_eq!(out, expected.as_bytes());
    }
}

#[test]
fn the_charset_is_found_among_the_parameters_and_is_not_carried_over() {
    let mut decoder = Decoder::new(MAX_BODY_BYTES);
    for (header, expected) in [
        ("Content-Type: text/xml;charset=KOI8-R", "KOI8-R"),
        ("Accept: text/xml; charset=utf-8", ""),
        ("content-type: text/xml ; CharSet = \"utf-16\" ; a=b", "utf-16"),
        (r#"Content-Type: text/xml; action="a\";charset=b"; charset='gbk'"#, "gbk"),
        ("Content-Type: text/xml; x-charset=a; charset", ""),
    ] {
        let mut input = format!("GET / HTTP/1.1\r\n{header}\r\n\r\n").into_bytes();
        let Some(Event::Request(request)) = decoder.next(&input) else { panic!("{header}") };
        assert_eq!(request.charset, expected, "{header}");
        decoder.compact(&mut input);
    }
}

#[test]
fn head_gets_the_length_without_the_body() {
    assert!(reply_to("HEAD / HTTP/1.1\r\n\r\n").0.ends_with("Content-Length: 4\r\n\r\n"));
}

#[test]
fn a_rejection_explains_itself() {
    let (reply, is_finished) = reply_to("connect(iid 1)\0");
    assert!(is_finished && reply.starts_with("HTTP/1.1 400 ") && reply.ends_with("HTTP/1.1 request\n"), "{reply}");
}

const PIECES: &[&str] = &[
    "POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n",
    "POST / HTTP/1.1\r\nContent-Length: 3\r\n\r\n",
    "GET / HTTP/1.0\r\n",
    "3\r\nabc\r\n",
    "0\r\n",
    "ffffffffffffffff\r\n",
    "\r\n",
    "\n",
    "abc",
    ":",
];

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn even_nonsense_is_read_alike_whole_and_in_pieces(pieces in prop::collection::vec(prop::sample::select(PIECES), 1..12)) {
        let stream = pieces.concat();
        prop_assert_eq!(events(&stream, 1), events(&stream, stream.len()));
    }
}

#[test]
fn a_head_reads_the_same_whatever_head_came_before_it() {
    let heads = [
        "POST /a HTTP/1.1\r\nHost: one\r\nContent-Length: 1\r\n\r\n",
        "POST /a HTTP/1.1\r\nHost: one\r\nContent-Length: 12\r\n\r\n",
        "POST /a HTTP/1.1\r\nHost: two\r\nContent-Length: 1\r\nExpect: 100-continue\r\n\r\n",
        "GET /b?wsdl HTTP/1.0\r\nContent-Type: text/xml; charset=latin1\r\n\r\n",
        "POST /a HTTP/1.1\r\nHost: one\r\n",
        "POST /c HTTP/1.1\r\nHost: three\r\n\r\n",
    ];
    let read = |head: &mut head::Head, text: &str| {
        let outcome = head.read(text.as_bytes());
        let expects_continue = std::mem::take(&mut head.expects_continue);
        let parts = (head.method, [&head.target, &head.host, &head.charset].map(String::clone), head.responder);
        (outcome, matches!(outcome, Ok(Some(_))).then_some((parts, expects_continue)))
    };
    let mut used = head::Head::default();
    for text in heads.iter().flat_map(|first| heads.iter().flat_map(move |second| [first, second, first, first])) {
        assert_eq!(read(&mut used, text), read(&mut head::Head::default(), text), "{text}");
    }
}
