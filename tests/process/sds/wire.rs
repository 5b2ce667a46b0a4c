//! The bytes that patterns can't see.

use super::{imsi, route, site};
use crate::support::sds::{self, Client, code, frame, request};
use crate::support::{Wire, http, soap};

const UPDATED: &str = r#"<updateSubscriberResp><res error="0" affected="1"/></updateSubscriberResp>"#;

#[test]
fn replies_have_no_declaration_and_no_padding() {
    let server = sds::start(&site(), 1);
    let mut client = Client::open(&server);
    client.0.write(&frame(route(1, "a")));
    assert_eq!(client.0.read_exactly(78).unwrap(), [b"\0\0\0\x4a", UPDATED.as_bytes()].concat());

    let read = request("readSubscriber", &imsi(1));
    let row = r#"<rset><imsi imsi="440000010000"><ltehss>a</ltehss></imsi></rset>"#;
    let found = format!(r#"<res error="0" affected="1"/>{row}</readSubscriberResp>"#);
    assert_eq!(client.ask(&read), format!("<readSubscriberResp>{found}"));
    assert_eq!(
        client.ask(&format!("<tx id='7' resonly='n'> {read} </tx>")),
        format!(r#"<txResp nbreq="1" id="7"><readSubscriberResp>{read}{found}</txResp>"#)
    );
    assert_eq!(
        client.ask("<tx id='8'><commit/></tx>"),
        r#"<errorResp id="8"><res error="2020" affected="0"/></errorResp>"#
    );
}

#[test]
fn a_request_may_come_a_byte_at_a_time() {
    let server = sds::start(&site(), 1);
    let mut client = Client::open(&server);
    frame(route(1, "a")).chunks(1).for_each(|byte| client.0.write(byte));
    assert_eq!(client.reply(), UPDATED);
}

#[test]
fn no_message_closes_the_connection() {
    let server = sds::start(&site(), 1);
    let mut client = Client::open(&server);
    let entity = b"<!DOCTYPE commit [<!ENTITY a 'b'>]><commit>&a;</commit>";
    for message in [&b""[..], b"\xff\xfe\xfd", entity, &b"<a>".repeat(100_000), &vec![b' '; (4 << 20) + 1]] {
        client.0.write(&frame(message));
        assert_eq!(code(&client.reply()), 2002);
        assert_eq!(code(&client.ask("<commit/>")), 1009);
    }
}

#[test]
fn a_client_that_forgets_the_length_is_told_at_once() {
    let server = site().start(1);
    let mut client = Client::open(&server);
    client.0.write(b"<commit/>");
    let reply = client.reply();
    assert!(code(&reply) == 2002 && reply.contains("The length before the message"), "{reply}");
}

#[test]
fn a_pipeline_longer_than_a_run_is_answered_in_order() {
    let server = sds::start(&site(), 4);
    let mut client = Client::open(&server);
    let requests = |n| [route(n, "a"), route(n, "a"), "<".into(), request("deleteSubscriber", &imsi(n))];
    client.0.write(&(0..200).flat_map(requests).flat_map(frame).collect::<Vec<_>>());
    assert_eq!((0..800).map(|_| code(&client.reply())).collect::<Vec<_>>(), [0, 1017, 2002, 0].repeat(200));
}

#[test]
fn soap_action_names_the_operation_when_the_path_does_not() {
    let server = site().start(1);
    let mut wire = Wire::open(server.address("sds_soap"));
    let envelope = soap::envelope("", "", "<startTransactionRequest/>");
    let calls = [("/sds/", "http://www.tekelec.com/sds/commit"), ("/sds/rollback", "commit"), ("/", "")];
    wire.write(&calls.map(|(path, action)| http::post(path, action, &envelope)).concat());
    for result in
        [r#"commitResponse error="1009""#, r#"rollbackResponse error="1009""#, r#"startTransactionResponse error="0""#]
    {
        let reply = http::read_response(&mut wire).unwrap();
        assert!(reply.body.contains(&format!(r#"Body><{result} affected="0"/></"#)), "{reply:?}");
        assert_eq!((reply.status(), reply.header("connection")), (200, None));
    }
}

#[test]
fn a_fault_and_the_wsdl_keep_their_places_in_a_pipeline() {
    let server = site().start(1);
    let mut wire = Wire::open(server.address("sds_soap"));
    let read = http::post("/sds/dsr/readSubscriber", "", &soap::envelope("", "", ""));
    let gets = ["/sds/commit", "/sds/dsr/?wsdl"].map(|path| http::request(&format!("GET {path} HTTP/1.1"), ""));
    wire.write(&[&read[..], &gets[0], &read, &gets[1]].concat());
    let address = format!(r#"location="http://{}/sds/""#, server.address("sds_soap"));
    for (status, text) in
        [(200, r#"error="2014""#), (500, "SOAP-ENV:Client"), (200, r#"error="2014""#), (200, &address)]
    {
        let reply = http::read_response(&mut wire).unwrap();
        assert!(reply.status() == status && reply.body.contains(text), "{reply:?}");
    }
}

#[test]
fn another_version_of_soap_is_a_fault_and_an_unreadable_charset_a_result() {
    let server = site().start(1);
    let mut wire = Wire::open(server.address("sds_soap"));
    let envelope = soap::envelope("", "", "<commitRequest>é</commitRequest>");
    let other_version = envelope.replace("schemas.xmlsoap.org/soap/envelope/", "www.w3.org/2003/05/soap-envelope");
    for (charset, body, status, text) in [
        ("utf-8", &other_version, 500, "SOAP-ENV:VersionMismatch"),
        ("cp850", &envelope, 200, "cp850"),
        ("utf-8", &envelope, 200, r#"error="1009""#),
    ] {
        let head = format!("POST /sds/commit HTTP/1.1\r\nContent-Type: text/xml; charset={charset}");
        wire.write(&http::request(&head, body));
        let reply = http::read_response(&mut wire).unwrap();
        assert!(reply.status() == status && reply.body.contains(text) && reply.header("date").is_some(), "{reply:?}");
    }
}
