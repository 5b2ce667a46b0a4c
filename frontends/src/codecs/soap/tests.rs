use super::*;
use crate::codecs::http::{Method, Request, Responder};

const SOAP_1_1: &str = "xmlns:s='http://schemas.xmlsoap.org/soap/envelope/'";

fn post(body: &str) -> Request<'_> {
    let (method, responder) = (Method::Post, Responder::default());
    Request { method, path: "/", query: "", host: "", soap_action: "", charset: "", body: body.as_bytes(), responder }
}

fn text(write: impl FnOnce(&mut Vec<u8>)) -> String {
    let mut out = Vec::new();
    write(&mut out);
    String::from_utf8(out).unwrap()
}

#[test]
fn an_envelope_gives_its_header_and_call() {
    let body = format!("<s:Envelope {SOAP_1_1}><s:Header><user/></s:Header> <s:Body> <call/> </s:Body></s:Envelope>");
    let parts = Envelope::open(&post(&body), |envelope| Ok(format!("{:?} {:?}", envelope.header, envelope.call)));
    assert_eq!(parts.unwrap(), "Some(<s:Header><user/></s:Header>) Some(<call/>)");
}

#[test]
fn a_broken_envelope_is_a_fault_that_names_the_cause() {
    for (body, cause) in [
        ("", "no complete root element"),
        ("<!DOCTYPE a><a/>", "document type"),
        ("<Letter><Body/></Letter>", "SOAP-ENV:Client<"),
        ("<Envelope><Body/></Envelope>", "SOAP-ENV:VersionMismatch<"),
        ("<Envelope xmlns='http://www.w3.org/2003/05/soap-envelope'><Body/></Envelope>", "SOAP-ENV:VersionMismatch<"),
        (&format!("<s:Envelope {SOAP_1_1}><Body/></s:Envelope>"), "no Body"),
        ("<a></b&>", "b&amp;"),
    ] {
        let fault = Envelope::open(&post(body), |_| Ok(())).unwrap_err();
        let reply = text(|out| fault.reply(Wrapping::default(), Responder::default(), out));
        assert!(reply.starts_with("HTTP/1.1 500 ") && reply.contains(cause), "{reply}");
        roxmltree::Document::parse(reply.split_once("\r\n\r\n").unwrap().1).unwrap();
    }
}

#[test]
fn a_charset_ranks_below_a_byte_order_mark_and_above_the_declaration() {
    let envelope = |text: &str| format!("<s:Envelope {SOAP_1_1}><s:Body><a>{text}</a></s:Body></s:Envelope>");
    let around = |start: &str, bytes: &[u8]| {
        let whole = format!("{start}{}", envelope("@"));
        let (before, after) = whole.split_once('@').unwrap();
        [before.as_bytes(), bytes, after.as_bytes()].concat()
    };
    let utf_16 = |order: fn(u16) -> [u8; 2]| envelope("é").encode_utf16().flat_map(order).collect::<Vec<_>>();
    let latin_1 = "<?xml version='1.0' encoding='ISO-8859-1'?>";
    for (charset, body, expected) in [
        ("ISO-8859-1", around("", b"\xE9"), Ok("é")),
        ("windows-1251", around(latin_1, b"\xE9"), Ok("й")),
        ("gbk", around("", b"\xC3\xA9"), Ok("茅")),
        ("gbk", around("\u{FEFF}", b"\xC3\xA9"), Ok("é")),
        ("utf-16", utf_16(u16::to_be_bytes), Ok("é")),
        ("UTF-16LE", utf_16(u16::to_le_bytes), Ok("é")),
        // A toolkit's default, over bytes that are something else.
        ("ISO-8859-1", around(latin_1, b"\xC3\xA9"), Ok("é")),
        ("utf-8", around(latin_1, b"\xE9"), Ok("é")),
        ("utf-16", around("", b"\xC3\xA9"), Ok("é")),
        ("cp850", around("", b"e"), Ok("e")),
        ("cp850", around(latin_1, b"\x82"), Err("unsupported charset \"cp850\"")),
        ("UTF-7", around("", b"+AOk-"), Err("unsupported charset \"UTF-7\"")),
        ("shift_jis", around("", b"\xFF"), Err("not in the charset Shift_JIS")),
    ] {
        let request = Request { charset, body: &body, ..post("") };
        match (Envelope::open(&request, |envelope| Ok(envelope.call.unwrap().text().to_owned())), expected) {
            (Ok(text), Ok(expected)) => assert_eq!(text, expected, "{charset}"),
            (Err(fault), Err(cause)) => assert!(fault.to_string().contains(cause), "{fault}"),
            (read, _) => panic!("{charset}: {read:?}"),
        }
    }
}

#[test]
fn a_description_names_the_host_only_if_that_is_a_host() {
    let address = |host, is_tls| {
        let (request, local) = (Request { host, ..post("") }, ([127, 0, 0, 1], 7).into());
        text(|out| Wsdl("{origin}/x").reply(&request, local, is_tls, out)).lines().last().unwrap().to_owned()
    };
    assert_eq!(address("udr.example:8", true), "https://udr.example:8/x");
    assert_eq!(address("", false), "http://127.0.0.1:7/x");
    assert_eq!(address("\"/><b", false), "http://127.0.0.1:7/x");
}
