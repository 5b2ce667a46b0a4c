//! The many ways in which a SOAP request arrives.

use std::io::Write;
use std::net::Shutdown;
use std::thread;

use super::{MSISDN, call, create, open, site};
use crate::support::http::{Response, post, request};
use crate::support::udr::{self, Client};
use crate::support::{PATIENCE, soap};

#[track_caller]
fn code(response: &Response) -> u32 {
    assert_eq!(response.status(), 200, "{response:?}");
    udr::code(&udr::answer(&response.body))
}

#[test]
fn any_path_and_content_type_are_served_without_an_action_or_a_host() {
    let (_server, mut client) = open(&site());
    let heads = [
        "POST / HTTP/1.1",
        "POST /axis/services/MessageService HTTP/1.1\r\nHost: udr\r\nSOAPAction: \"urn:other\"",
        "POST http://udr:62001/?wsdl HTTP/1.1\r\ncontent-type: application/soap+xml",
        "POST / HTTP/1.1\r\nContent-Type: application/x-www-form-urlencoded",
    ];
    for (n, head) in heads.into_iter().enumerate() {
        assert_eq!(code(&client.exchange(&request(head, create(n)))), 0, "{head}");
    }
}

#[test]
fn http_1_0_closes_after_its_reply_unless_it_asks_to_stay() {
    let (_server, mut client) = open(&site());
    let kept = client.exchange(&request("POST / HTTP/1.0\r\nConnection: Keep-Alive", create(1)));
    assert_eq!((code(&kept), kept.header("connection")), (0, Some("keep-alive")));
    let last = client.exchange(&request("POST / HTTP/1.0", create(2)));
    assert_eq!((code(&last), last.header("connection")), (0, Some("close")));
    assert!(client.wire.is_closed());
}

#[test]
fn a_body_may_be_chunked() {
    let (_server, mut client) = open(&site());
    client.wire.write(b"POST / HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n");
    for chunk in create(1).as_bytes().chunks(43) {
        client.wire.write(&[format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat());
    }
    assert_eq!(code(&client.exchange(b"0\r\n\r\n")), 0);
    assert_eq!(code(&client.exchange(&post("/", "", &create(1)))), 70020);
}

#[test]
fn a_client_that_expects_it_is_told_to_continue_after_its_earlier_replies() {
    let (_server, mut client) = open(&site());
    let (body, mut bytes) = (create(2), post("/", "", &create(1)));
    bytes.extend(request("POST / HTTP/1.1\r\nExpect: 100-continue", &body));
    assert_eq!(code(&client.exchange(&bytes[..bytes.len() - body.len()])), 0);
    assert_eq!(client.receive().head, "HTTP/1.1 100 Continue\r\n\r\n");
    assert_eq!(code(&client.exchange(body.as_bytes())), 0);
}

#[test]
fn a_long_pipeline_with_faults_in_it_is_answered_in_order_after_a_half_close() {
    let (_server, mut client) = open(&site());
    // Each subscriber is created twice, and every fiftieth request is no SOAP.
    let body = |n: usize| if n % 50 == 49 { "nonsense".to_owned() } else { create(n / 2) };
    let bytes: Vec<_> = (0..1000).flat_map(|n| post("/", "", &body(n))).collect();
    let mut socket = client.wire.socket().try_clone().unwrap();
    thread::spawn(move || socket.write_all(&bytes).and_then(|()| socket.shutdown(Shutdown::Write)));
    for n in 0..1000 {
        match client.receive() {
            fault if n % 50 == 49 => assert_eq!(fault.status(), 500),
            reply => assert_eq!(code(&reply), [0, 70020][n % 2], "request {n}"),
        }
    }
    assert!(client.wire.is_closed());
}

#[test]
fn valid_utf8_is_utf8_and_otherwise_the_declared_encoding_holds() {
    let (_server, mut client) = open(&site());
    client.ok(&udr::request("insert", &[MSISDN], &[]));
    let update = call(&udr::request("update", &[("Custom1", "@")], &[MSISDN])).replace("UTF-8", "ISO-8859-1");
    let (before, after) = update.split_once('@').unwrap();
    for (bytes, text) in [("Zoë".as_bytes(), ">Zoë<"), (b"Ren\xE9", ">René<")] {
        let body = [before.as_bytes(), bytes, after.as_bytes()].concat();
        assert_eq!(code(&client.exchange(&request("POST / HTTP/1.1", body))), 0);
        assert!(client.ok(&udr::request("select", &[], &[MSISDN])).contains(text));
    }
}

#[test]
fn the_charset_of_the_content_type_holds_and_the_reply_is_dated() {
    let (_server, mut client) = open(&site());
    let insert = call(&udr::request("insert", &[MSISDN, ("Custom1", "@")], &[]));
    let body: Vec<_> = insert.bytes().map(|byte| if byte == b'@' { 0xA4 } else { byte }).collect();
    let head = |charset| format!("POST / HTTP/1.1\r\nContent-Type: text/xml; charset={charset}");
    let fault = client.exchange(&request(&head("cp850"), &body));
    assert!(fault.status() == 500 && fault.body.contains("cp850"), "{fault:?}");
    let reply = client.exchange(&request(&head("ISO-8859-15"), &body));
    assert!(code(&reply) == 0 && reply.header("date").is_some_and(|date| date.ends_with(" GMT")), "{reply:?}");
    assert!(client.ok(&udr::request("select", &[], &[MSISDN])).contains(">€<"));
}

#[test]
fn a_get_is_a_client_fault_unless_it_asks_for_the_wsdl() {
    let (server, mut client) = open(&site());
    let fault = client.exchange(b"GET /axis/services/MessageService HTTP/1.1\r\n\r\n");
    assert_eq!(fault.status(), 500);
    assert!(fault.body.contains("<SOAP-ENV:Fault><faultcode>SOAP-ENV:Client</faultcode>"), "{fault:?}");
    for target in ["/?wsdl", "/axis/services/MessageService?WSDL"] {
        let wsdl = client.exchange(format!("GET {target} HTTP/1.1\r\n\r\n").as_bytes());
        assert!(wsdl.body.contains(&format!("location=\"http://{}/\"", server.address("udr_soap"))), "{wsdl:?}");
    }
}

#[test]
fn an_entity_is_expanded_neither_in_the_envelope_nor_in_a_request_nor_in_a_document() {
    let site = site();
    let (_server, mut client) = open(&site);
    let file = site.write("number", MSISDN.1);
    for entity in [format!("'{}'", MSISDN.1), format!("SYSTEM 'file://{}'", file.display())] {
        let declaration = format!("<!DOCTYPE a [<!ENTITY e {entity}>]>");
        let insert = udr::request("insert", &[("MSISDN", "&e;")], &[]);
        let envelope = udr::envelope("", &soap::escape(&insert).replace("&amp;e;", "&e;"));
        let outer = client.exchange(&post("/", "", &envelope.replacen("?>", &format!("?>{declaration}"), 1)));
        assert!(outer.status() == 500 && outer.body.contains("document type"), "{outer:?}");
        assert_eq!(client.ask(&format!("{declaration}{insert}")), r#"<message error="20"></message>"#);

        let state =
            format!("<expr><attr name='State'/><cdata><![CDATA[{declaration}<state>&e;</state>]]></cdata></expr>");
        let inner = udr::request("insert", &[MSISDN], &[]).replace("</set>", &format!("{state}</set>"));
        assert_eq!(udr::code(&client.ask(&inner)), 70009);
    }
    assert_eq!(udr::code(&client.ask(&udr::request("select", &[], &[MSISDN]))), 70019);
}

#[test]
fn a_long_request_is_refused_by_name_and_a_huge_one_before_it_is_read() {
    let (_server, mut client) = open(&site());
    let long = udr::request("insert", &[MSISDN], &[]).replace("<set>", &format!("<set>{}", " ".repeat(1 << 20)));
    assert_eq!(udr::code(&client.ask(&long)), 70041);
    assert_eq!(client.exchange(b"POST / HTTP/1.1\r\nContent-Length: 7000000\r\n\r\n").status(), 413);
    assert!(client.wire.is_closed());
}

#[test]
fn a_trickle_of_bytes_does_not_keep_a_connection_open() {
    let (_server, Client { mut wire }) = open(site().set("udr_soap.idle_timeout", 1));
    wire.write(b"POST / HTTP/1.1\r\nX-Padding: ");
    let pause = PATIENCE / 200;
    assert!((0..200).any(|_| wire.try_write(b"x").is_err() || !wire.is_silent_for(pause)));
    assert!(wire.is_closed());
}
