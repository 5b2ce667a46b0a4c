use super::*;
use crate::http::{Method, Request, Responder};

const SOAP_1_1: &str = "xmlns:s='http://schemas.xmlsoap.org/soap/envelope/'";

fn post(body: &str) -> Request<'_> {
    let (method, responder) = (Method::Post, Responder::default());
    Request { method, path: "/", query: "", host: "", soap_action: "", body: body.as_bytes(), responder }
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
        ("<Envelope><Body/></Envelope>", "SOAP 1.1"),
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
fn a_description_names_the_host_only_if_that_is_a_host() {
    let address = |host, is_tls| {
        let (request, local) = (Request { host, ..post("") }, ([127, 0, 0, 1], 7).into());
        text(|out| Wsdl("{origin}/x").reply(&request, local, is_tls, out)).lines().last().unwrap().to_owned()
    };
    assert_eq!(address("udr.example:8", true), "https://udr.example:8/x");
    assert_eq!(address("", false), "http://127.0.0.1:7/x");
    assert_eq!(address("\"/><b", false), "http://127.0.0.1:7/x");
}
