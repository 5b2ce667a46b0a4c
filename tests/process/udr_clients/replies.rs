//! How a SOAP reply is spelt.

use super::{MSISDN, call, open, site};
use crate::support::http::post;
use crate::support::udr::{self, Client};

const STANDARD: &str = "http://www.oracle.com/udr/";
const LEGACY: &str = "http://webservice.blueslice.com";

const NOT_FOUND: &str = concat!(
    r#"<ns1:message error="0">&lt;![CDATA[&lt;?xml version="1.0" encoding="UTF-8"?&gt;"#,
    r#"&lt;req name="delete" resonly="y"&gt;&lt;res affected="0" error="70019"/&gt;&lt;/req&gt;]]&gt;</ns1:message>"#,
);

fn envelope(namespace: &str, header: &str, message: &str) -> String {
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
         <SOAP-ENV:Envelope xmlns:SOAP-ENV=\"http://schemas.xmlsoap.org/soap/envelope/\" \
         xmlns:SOAP-ENC=\"http://schemas.xmlsoap.org/soap/encoding/\" \
         xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" xmlns:xsd=\"http://www.w3.org/2001/XMLSchema\" \
         xmlns:ns1=\"{namespace}\">{header}<SOAP-ENV:Body>{message}</SOAP-ENV:Body></SOAP-ENV:Envelope>"
    )
}

fn delete() -> String {
    udr::request("delete", &[], &[MSISDN])
}

fn reply(client: &mut Client, envelope: &str) -> String {
    client.exchange(&post("/", "", envelope)).body
}

#[test]
fn a_message_is_an_escaped_cdata_section_in_the_requests_namespace() {
    let (_server, mut client) = open(&site());
    for namespace in [STANDARD, LEGACY] {
        let request = call(&delete()).replace(STANDARD, namespace).replace("SOAP-ENV", "s").replace("ns1", "u");
        assert_eq!(reply(&mut client, &request), envelope(namespace, "", NOT_FOUND));
    }
    assert_eq!(reply(&mut client, &call("<req")), envelope(STANDARD, "", r#"<ns1:message error="20"></ns1:message>"#));
}

#[test]
fn a_request_with_a_header_gets_an_empty_one() {
    let (_server, mut client) = open(&site());
    let request = udr::envelope("<ns1:UserName>anyone</ns1:UserName>", &udr::cdata(&delete()));
    assert_eq!(reply(&mut client, &request), envelope(STANDARD, "<SOAP-ENV:Header></SOAP-ENV:Header>", NOT_FOUND));
}

#[test]
fn the_end_of_an_inner_section_is_split_before_it_is_escaped() {
    let (_server, mut client) = open(&site());
    client.ok(&udr::request("insert", &[MSISDN], &[]));
    let body = reply(&mut client, &call(&udr::request("select", &[], &[MSISDN])));
    assert!(body.contains("&lt;rv&gt;&lt;![CDATA[&lt;?xml "), "{body}");
    let end = "&lt;/subscriber&gt;]]]]&gt;&lt;![CDATA[&gt;&lt;/rv&gt;&lt;/row&gt;&lt;/rset&gt;&lt;/req&gt;]]&gt;</ns1:message>";
    assert!(body.contains(end), "{body}");
}

#[test]
fn settings_leave_out_the_cdata_marks_and_put_the_error_first() {
    for (setting, value, message) in [
        ("udr_soap.wrap_reply_in_cdata", false, NOT_FOUND.replace("&lt;![CDATA[", "").replace("]]&gt;", "")),
        (
            "udr_soap.error_attribute_first",
            true,
            NOT_FOUND.replace(r#"affected="0" error="70019""#, r#"error="70019" affected="0""#),
        ),
    ] {
        let (_server, mut client) = open(site().set(setting, value));
        assert_eq!(reply(&mut client, &call(&delete())), envelope(STANDARD, "", &message));
    }
}

#[test]
fn a_lone_request_in_a_block_and_attributes_of_no_meaning_are_taken() {
    let (_server, mut client) = open(&site());
    let insert = udr::request("insert", &[MSISDN, ("Tier", "Gold")], &[]).replace("<ent ", r#"<ent ns="policy" "#);
    assert!(client.ok(&format!("<tx>{insert}</tx>")).contains(r#"?><tx nbreq="1"><req name="insert""#));

    let key = udr::expressions(&[MSISDN]).replace("<attr", "<param");
    let find =
        format!(r#"<req name="operation"><oper name="GetPoolID" ent="Subscription" ns="global">{key}</oper></req>"#);
    assert_eq!(udr::code(&client.ask(&find)), 70025);

    client.ok(&udr::request("update", &[("Tier", "stale")], &[MSISDN]).replace(r#""stale""#, r#""stale" isnull="y""#));
    assert!(!client.ok(&udr::request("select", &[], &[MSISDN])).contains("Tier"));
}
