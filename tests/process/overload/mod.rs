//! A server that is short of memory, time, places or descriptors, and requests at and beyond each limit.

mod congestion;
mod crowding;
mod limits;
mod memory;

use serde_json::Value;

use crate::support::{Client, Server, Site, Wire, eventually, http, pdbi, sds, soap, udr};

const MIB: u64 = 1 << 20;

fn site() -> Site {
    Site::with_listeners(["epap_pdbi", "udr_pdbi", "udr_soap", "sds_xml", "sds_soap", "admin"])
}

fn load_report(server: &Server) -> Value {
    let mut wire = Wire::open(server.address("admin"));
    wire.write(b"GET /v1/overload HTTP/1.1\r\nHost: localhost\r\n\r\n");
    serde_json::from_str(&http::read_response(&mut wire).unwrap().body).unwrap()
}

#[track_caller]
fn await_load(server: &Server, name: &str, is_reached: impl Fn(&Value) -> bool) {
    assert!(
        eventually(|| is_reached(&load_report(server)[name]).then_some(())).is_some(),
        "{name}: {}",
        load_report(server)
    );
}

fn soap_client(server: &Server) -> udr::Client {
    udr::Client::connect(server.address("udr_soap"))
}

fn soap_post(request: &str) -> Vec<u8> {
    http::post("/", "", &udr::envelope("", &udr::cdata(request)))
}

fn msisdn(n: usize) -> String {
    format!("4477{n:08}")
}

/// A request about the `n`th subscriber.
fn about(verb: &str, n: usize) -> String {
    udr::request(verb, &[], &[("MSISDN", &msisdn(n))])
}

/// Creates the `n`th subscriber with a profile of about this size.
fn insert_of_size(n: usize, bytes: usize) -> String {
    let property = |at| format!("<property><name>p{at}</name><value>{n}{}</value></property>", "x".repeat(2000));
    let state = format!("<state><version>1</version>{}</state>", (0..bytes / 2000).map(property).collect::<String>());
    let set = format!(r#"<expr><attr name="State"/><op value="="/><cdata><![CDATA[{state}]]></cdata></expr></set>"#);
    udr::request("insert", &[("MSISDN", &msisdn(n))], &[]).replace("</set>", &set)
}

/// Each interface's codes for a read, an update, an insertion if it has one, and a deletion, of records that are absent.
fn codes(server: &Server) -> [Vec<u32>; 5] {
    let over_pdbi = |listener| {
        let requests =
            ["rtrv_sub(dn 15550100)", "upd_sub(dn 15550100, pt 1)", "ent_sub(dn 15550101)", "dlt_sub(dn 15550102)"];
        Client::connect(server.address(listener)).pipeline(&requests).iter().map(|reply| pdbi::rc(reply)).collect()
    };
    let requests = [
        udr::request("select", &[], &[("MSISDN", "15550200")]),
        udr::request("update", &[("Tier", "gold")], &[("MSISDN", "15550200")]),
        udr::request("insert", &[("MSISDN", "15550201")], &[]),
        udr::request("delete", &[], &[("MSISDN", "15550200")]),
    ];
    let udr_soap = requests.map(|request| udr::code(&soap_client(server).ask(&request)));
    let verbs = [("read", ""), ("update", "<ltehss>a</ltehss>"), ("delete", "")];
    let imsi = "<imsi>001010000000001</imsi>";
    let sds_xml = verbs.map(|(verb, more)| {
        sds::code(&sds::Client::open(server).ask(&sds::request(&format!("{verb}Subscriber"), &format!("{imsi}{more}"))))
    });
    let sds_soap = verbs.map(|(verb, more)| {
        let more = if more.is_empty() { String::new() } else { format!("<destinationList>{more}</destinationList>") };
        let call =
            format!("<{verb}SubscriberRequest><addressList>{imsi}</addressList>{more}</{verb}SubscriberRequest>");
        let mut wire = Wire::open(server.address("sds_soap"));
        wire.write(&http::post("/", "", &soap::envelope("", "", &call)));
        sds::code(&http::read_response(&mut wire).unwrap().body)
    });
    [over_pdbi("epap_pdbi"), over_pdbi("udr_pdbi"), udr_soap.into(), sds_xml.into(), sds_soap.into()]
}

/// The [`codes`] of a new server that is at ease.
fn usual_codes() -> [Vec<u32>; 5] {
    codes(&site().start(1))
}
