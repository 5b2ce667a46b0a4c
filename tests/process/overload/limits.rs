//! Each limit takes what reaches it, and refuses one more.

use std::fs;

use super::{about, insert_of_size, msisdn, site, soap_client};
use crate::support::pdbi::rc;
use crate::support::{Client, Wire, http, sds, udr};

#[test]
fn a_request_that_is_too_long_is_refused_before_it_has_arrived() {
    let server = site().start(1);
    for listener in ["epap_pdbi", "udr_pdbi"] {
        let mut client = Client::connect(server.address(listener));
        client.ok(&format!("status({})", " ".repeat(4096 - "status()".len())));
        client.wire.write(&[b'x'; 5000]);
        assert_ne!(rc(&client.receive()), 0);
        client.send(&["x".repeat(1 << 20)]);
        client.ok("status()");
    }
    for listener in ["udr_soap", "sds_soap"] {
        let mut wire = Wire::open(server.address(listener));
        wire.write(b"POST / HTTP/1.1\r\nContent-Length: 7000000\r\n\r\n");
        assert_eq!(http::read_response(&mut wire).unwrap().status(), 413);
    }
    let mut client = sds::Client::open(&server);
    client.0.write(&((4u32 << 20) + 1).to_be_bytes());
    assert!(client.reply().contains("the most is 4194304"));

    let mut wire = Wire::open(server.address("admin"));
    _ = wire.try_write(&http::request(
        "POST /v1/import?format=pdbi HTTP/1.1\r\nHost: localhost",
        vec![b'\n'; (10 << 20) + 1],
    ));
    assert_eq!(http::read_response(&mut wire).unwrap().status(), 413);
}

#[test]
fn xml_has_a_depth_and_so_many_attributes_and_elements() {
    let server = site().start(1);
    let mut client = sds::Client::open(&server);
    type Shape = fn(usize) -> String;
    let shapes: [(Shape, usize, &str); 3] = [
        (|n| "<a>".repeat(n) + &"</a>".repeat(n), 64, "more than 64 deep"),
        (
            |n| format!("<a{}/>", (0..n).map(|at| format!(" a{at}=''")).collect::<String>()),
            64,
            "more than 64 attributes",
        ),
        (|n| format!("<a>{}</a>", "<b/>".repeat(n - 1)), 1 << 18, "more than 262144 elements"),
    ];
    for (shape, limit, words) in shapes {
        assert!(!client.ask(&shape(limit)).contains(words));
        assert!(client.ask(&shape(limit + 1)).contains(words), "{words}");
    }
}

#[test]
fn a_subscriber_has_256_keys() {
    let server = site().start(2);
    let mut client = soap_client(&server);
    let with_keys =
        |count| udr::request("insert", &[("MSISDN", &(0..count).map(msisdn).collect::<Vec<_>>().join(","))], &[]);
    assert_eq!(udr::code(&client.ask(&with_keys(257))), 70007);
    client.ok(&with_keys(256));
    client.ok(&about("delete", 255));
}

#[test]
fn a_profile_has_four_mebibytes_and_a_block_of_changes_logs_it_once() {
    let mut site = site();
    site.set("udr_soap.max_request_bytes", 5_000_000).set("storage.checkpoint_log_bytes", 1 << 30);
    let mut server = site.start(1);
    let mut client = soap_client(&server);
    assert_eq!(udr::code(&client.ask(&insert_of_size(0, 4_300_000))), 70041);
    client.ok(&insert_of_size(0, 4_000_000));
    let change = |n| udr::request("update", &[("Tier", &format!("t{n}"))], &[("MSISDN", &msisdn(0))]);
    client.ok(&format!("<tx>{}</tx>", (0..12).map(change).collect::<String>()));
    server.kill();

    let bytes: u64 = fs::read_dir(site.data()).unwrap().map(|entry| entry.unwrap().metadata().unwrap().len()).sum();
    assert!(bytes < 30_000_000, "twelve copies would be 48 MB, and the folder has {bytes} bytes");
    assert!(soap_client(&site.start(2)).ok(&about("select", 0)).contains("t11"));
}

#[test]
fn a_listener_turns_away_the_connection_beyond_its_limit() {
    for listener in ["udr_soap", "sds_xml", "sds_soap", "admin"] {
        let server = site().set(&format!("{listener}.max_connections"), 2).start(1);
        let [mut first, _second, mut third] = [(); 3].map(|()| Wire::open(server.address(listener)));
        assert!(third.is_closed() && first.is_silent_for(std::time::Duration::from_millis(10)));
        assert!(server.log().contains("2 sockets are open"));
    }
}
