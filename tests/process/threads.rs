//! Which threads do the work of TLS handshakes and of 5G checks, by the processor time that each has used.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::sync::Arc;

use dialbook_frontends::transport::tls::provider;
use rustls::{ClientConfig, ClientConnection, RootCertStore};

use crate::support::{PATIENCE, Server, Site, Wire, http};
use crate::tls::{self, SERVER_ONLY};

/// How much processor time a measurement covers, in clock ticks of 10 ms.
const SAMPLE_TICKS: u64 = 40;

/// Of the threads whose names start with `prefix`.
fn ticks(server: &Server, prefix: &str) -> u64 {
    let mut sum = 0;
    for thread in fs::read_dir(format!("/proc/{}/task", server.id())).unwrap() {
        // A thread may have ended meanwhile.
        let Ok(stat) = fs::read_to_string(thread.unwrap().path().join("stat")) else { continue };
        let (name, fields) = stat.split_once('(').unwrap().1.rsplit_once(") ").unwrap();
        if name.starts_with(prefix) {
            let user_and_system = fields.split(' ').skip(11).take(2);
            sum += user_and_system.map(|ticks| ticks.parse::<u64>().unwrap()).sum::<u64>();
        }
    }
    sum
}

/// Repeats `work`, and asserts that the threads named by `prefix` use more processor time than all others together.
#[track_caller]
fn assert_runs_on(server: &Server, prefix: &str, mut work: impl FnMut()) {
    let (all_before, own_before) = (ticks(server, ""), ticks(server, prefix));
    while ticks(server, "") < all_before + SAMPLE_TICKS {
        (0..20).for_each(|_| work());
    }
    let (all, own) = (ticks(server, "") - all_before, ticks(server, prefix) - own_before);
    assert!(2 * own > all, "{prefix}* used {own} of {all} ticks");
}

#[test]
fn tls_handshakes_run_on_threads_of_their_own() {
    let site = tls::site(SERVER_ONLY);
    let server = site.start(1);
    for listener in ["epap_pdbi", "admin"] {
        assert_handshakes_run_on_their_threads(&server, listener);
    }
}

pub fn assert_handshakes_run_on_their_threads(server: &Server, listener: &str) {
    let config = ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().unwrap();
    let config = Arc::new(config.with_root_certificates(RootCertStore::empty()).with_no_client_auth());
    let (address, mut hello) = (server.address(listener), Vec::new());
    ClientConnection::new(config, address.ip().into()).unwrap().write_tls(&mut hello).unwrap();
    // The server has done its key exchange and its signature when it answers. Stopping there leaves out all else.
    assert_runs_on(server, "tls-", || {
        let mut socket = TcpStream::connect(address).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.write_all(&hello).unwrap();
        socket.read_exact(&mut [0]).unwrap();
    });
}

#[test]
fn each_shard_answers_the_5g_checks_of_its_own_connections() {
    const PIPELINE: usize = 20;
    let mut site = Site::new();
    let server = site.set("n5g_eir.listen", "'127.0.0.1:0'").start(2);
    let request = "GET /n5g-eir-eic/v1/equipment-status?pei=imei-00440000000100 HTTP/1.1\r\nHost: eir\r\n\r\n";
    for shard in ["shard-0", "shard-1"] {
        let mut wire = Wire::open(server.address("n5g_eir"));
        assert_runs_on(&server, shard, || {
            wire.write(request.repeat(PIPELINE).as_bytes());
            (0..PIPELINE).for_each(|_| assert_eq!(http::read_response(&mut wire).unwrap().status(), 200));
        });
    }
}
