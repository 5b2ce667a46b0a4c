//! Probes and working clients, when the admin listener has no place left.

use super::{call, site};
use crate::support::{Server, Wire, http, run};

#[track_caller]
fn ask(wire: &mut Wire, request: &str) -> u16 {
    wire.write(&http::request(&format!("{request} HTTP/1.1\r\nHost: localhost"), ""));
    http::read_response(wire).expect("a reply").status()
}

#[track_caller]
fn assert_probes_pass(server: &Server) {
    for path in ["/healthz", "/readyz", "/active"] {
        assert_eq!(call(server, &format!("GET {path}")).status(), 200, "{path}");
    }
}

#[test]
fn consoles_and_silent_sockets_shut_out_neither_probes_nor_tools() {
    let server = site().start(1);
    let mut wires = Vec::new();
    // A browser opens six for each console.
    for _ in 0..20 * 6 {
        let mut wire = Wire::open(server.address("admin"));
        assert_eq!(ask(&mut wire, "GET /console/main.js"), 200);
        wires.push(wire);
    }
    assert!(wires[0].is_closed());
    wires.extend((0..400).map(|_| Wire::open(server.address("admin"))));
    assert_probes_pass(&server);
    run(&mut server.admin_command("status")).exited_with(0);
}

#[test]
fn a_client_at_work_keeps_its_place_and_probes_need_none() {
    let server = site().set("admin.max_connections", 3).start(1);
    let [mut holder, mut dry_run, mut sender] = [(); 3].map(|()| Wire::open(server.address("admin")));
    holder.write(&http::request("POST /v1/lock?format=udr-xml HTTP/1.1\r\nHost: localhost", ""));
    assert!(holder.read_through(b"\n").unwrap().contains(" 204 "));
    while holder.read_through(b"\n").unwrap() != "\r\n" {}
    assert_eq!(ask(&mut dry_run, "POST /v1/import?format=pdbi&dry_run=true"), 200);
    let head = "POST /v1/import?format=pdbi HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: 1";
    sender.write(format!("{head}\r\n\r\n").as_bytes());
    assert_eq!(http::read_response(&mut sender).unwrap().status(), 100);

    assert_probes_pass(&server);
    let refusal = call(&server, "GET /v1/status");
    assert!(refusal.status() == 503 && refusal.body.contains("3 sockets are open"), "{refusal:?}");

    sender.write(b"\n");
    assert_eq!(http::read_response(&mut sender).unwrap().status(), 200);
    assert_eq!(call(&server, "GET /v1/status").status(), 200);
    assert!(sender.is_closed());
    assert_eq!(ask(&mut holder, "POST /v1/import?format=udr-xml&blocking=true"), 200);
    assert_eq!(ask(&mut dry_run, "POST /v1/import?format=pdbi&dry_run=continue"), 200);
}
