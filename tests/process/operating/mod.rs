//! What an operator sees and changes while the server runs.

mod alarms;
mod api;
mod cluster;
mod command_log;
mod config;
mod guard;
mod lookup;
mod metrics;
mod probes;
mod reload;

use serde_json::Value;

use crate::support::{Server, Site, Wire, eventually, http};

const LISTENERS: [&str; 6] = ["epap_pdbi", "udr_pdbi", "udr_soap", "sds_xml", "sds_soap", "admin"];

fn site() -> Site {
    Site::with_listeners(LISTENERS)
}

/// A server with the demo's data.
fn demo(site: &Site) -> Server {
    site.launch(site.serve_without_data().args(["--demo", "--shards", "2"]).env("TMPDIR", site.path("")))
}

/// `request` is a method and a path. Each of `headers` starts with CR LF.
#[track_caller]
fn call_with(server: &Server, request: &str, headers: &str, body: &str) -> http::Response {
    let mut wire = Wire::open(server.address("admin"));
    let host = if headers.contains("Host:") { "" } else { "\r\nHost: localhost" };
    wire.write(&http::request(&format!("{request} HTTP/1.1{host}{headers}"), body));
    http::read_response(&mut wire).expect("a reply")
}

#[track_caller]
pub fn call(server: &Server, request: &str) -> http::Response {
    call_with(server, request, "", "")
}

#[track_caller]
fn json(response: &http::Response) -> Value {
    assert_eq!(response.header("content-type"), Some("application/json"), "{response:?}");
    serde_json::from_str(&response.body).unwrap()
}

#[track_caller]
pub fn get(server: &Server, path: &str) -> Value {
    let response = call(server, &format!("GET {path}"));
    assert_eq!(response.status(), 200, "{response:?}");
    json(&response)
}

#[track_caller]
fn list(value: &Value) -> &[Value] {
    value.as_array().expect("a list")
}

/// Writes the site's settings again, and has them read.
#[track_caller]
fn try_reload(site: &Site, server: &Server) -> http::Response {
    site.serve_without_data();
    call(server, "POST /v1/reload")
}

#[track_caller]
fn reload(site: &Site, server: &Server) -> Value {
    let response = try_reload(site, server);
    assert_eq!(response.status(), 200, "{response:?}");
    json(&response)
}

#[track_caller]
pub fn await_alarm(server: &Server, number: u32, is_raised: bool) {
    let board = || get(server, "/v1/alarms");
    let is_so = || list(&board()["active"]).iter().any(|alarm| alarm["number"] == number) == is_raised;
    assert!(eventually(|| is_so().then_some(())).is_some(), "{number} is not {is_raised}: {}", board());
}

/// The value of a series, given as it is printed but for the prefix.
#[track_caller]
pub fn metric(server: &Server, series: &str) -> f64 {
    let (page, start) = (call(server, "GET /metrics").body, format!("dialbook_{series} "));
    let value = page.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok());
    value.unwrap_or_else(|| panic!("no {series} in\n{page}"))
}
