//! TLS, as a setting of every listener.

use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use dialbook_frontends::transport::tls;
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, ClientConnection, StreamOwned, SupportedProtocolVersion};

use crate::dn;
use crate::support::{Authority, Outcome, PATIENCE, Server, Site, Wire, dialbook, eventually, pdbi, run};

pub const SERVER_ONLY: &str = r#"{ certificate = "server.pem", key = "server.key" }"#;
const MUTUAL: &str = r#"{ certificate = "server.pem", key = "server.key", client_ca = "ca.pem" }"#;
const AS_CLIENT: &str = "--tls-ca ca.pem --tls-certificate client.pem --tls-key client.key";

pub fn site(tls: &str) -> Site {
    let mut site = Site::new();
    let authority = Authority::new(&site, "ca");
    ["server", "client"].iter().for_each(|name| authority.issue(&site, name));
    Authority::new(&site, "other-ca").issue(&site, "stranger");
    site.set("epap_pdbi.tls", tls).set("admin.tls", tls);
    site
}

pub fn connect(site: &Site, address: SocketAddr, version: &'static SupportedProtocolVersion) -> impl Read + Write {
    let builder = ClientConfig::builder_with_provider(tls::provider()).with_protocol_versions(&[version]).unwrap();
    let config = builder.with_root_certificates(tls::read_authorities(&site.path("ca.pem")).unwrap());
    let socket = TcpStream::connect(address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    StreamOwned::new(ClientConnection::new(config.with_no_client_auth().into(), address.ip().into()).unwrap(), socket)
}

/// Runs a tool against its listener. The options are split at spaces.
fn tool(site: &Site, server: &Server, name: &str, options: &str) -> Outcome {
    let address = server.address(if name == "shell" { "epap_pdbi" } else { "admin" }).to_string();
    run(dialbook().current_dir(site.path("")).args([name, "--server", &address]).args(options.split_whitespace()))
}

#[test]
fn both_versions_carry_a_pipeline_of_many_records_and_end_cleanly() {
    for version in [&TLS12, &TLS13] {
        let site = site(SERVER_ONLY);
        let server = site.start(2);
        let mut requests = vec!["connect(txnmode single)".to_owned()];
        requests.extend((0..2000).map(|n| format!("ent_sub(dn {}, pt 1)", dn(n))).chain(["disconnect()".to_owned()]));

        let (mut stream, mut replies) = (connect(&site, server.address("epap_pdbi"), version), String::new());
        stream.write_all(&pdbi::frame(&requests)).unwrap();
        stream.read_to_string(&mut replies).expect("the server says goodbye before it closes");
        assert_eq!(replies.split_terminator('\0').map(pdbi::rc).collect::<Vec<_>>(), vec![0; requests.len()]);
    }
}

#[test]
fn the_tools_work_with_a_client_certificate() {
    let site = site(MUTUAL);
    let server = site.start(1);
    site.write("one.pdbi", "ent_sub(dn 447700900123, pt 1)\n");
    tool(&site, &server, "import", &format!("{AS_CLIENT} one.pdbi")).exited_with(0);
    let export = tool(&site, &server, "export", &format!("{AS_CLIENT} --format pdbi")).exited_with(0);
    assert!(export.stdout.contains("dn 447700900123"), "{export:?}");
    let status = tool(&site, &server, "shell", &format!("{AS_CLIENT} status()")).exited_with(0);
    assert!(status.stdout.contains("dblevel 1"), "{status:?}");
}

#[test]
fn a_backup_is_taken_only_with_a_client_certificate_and_holds_the_data() {
    let site = site(MUTUAL);
    let server = site.start(2);
    site.write("one.pdbi", "ent_sub(dn 447700900123, pt 1)\n");
    tool(&site, &server, "import", &format!("{AS_CLIENT} one.pdbi")).exited_with(0);
    tool(&site, &server, "backup", "--tls-ca ca.pem refused").exited_with(2);
    assert!(!site.path("refused").exists());

    tool(&site, &server, "backup", &format!("{AS_CLIENT} backup")).exited_with(0);
    let restored = Site::new();
    run(dialbook().arg("restore").arg("--data").arg(restored.data()).arg(site.path("backup"))).exited_with(0);
    assert!(restored.start(1).export(&[]).contains("ent_sub(dn 447700900123, pt 1)"));
}

#[test]
fn files_may_be_saved_as_windows_saves_them() {
    let site = site(MUTUAL);
    let marked = |name| format!("\u{FEFF}{}", fs::read_to_string(site.path(name)).unwrap().replace('\n', "\r\n"));
    for name in ["server.pem", "client.key"] {
        site.write(name, marked(name).encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    }
    site.write("ca.pem", marked("ca.pem"));
    tool(&site, &site.start(1), "export", AS_CLIENT).exited_with(0);
}

#[test]
fn nobody_is_served_without_the_right_certificates() {
    let site = site(MUTUAL);
    let server = site.start(1);
    for options in [
        "",
        "--tls-ca ca.pem",
        "--tls-ca ca.pem --tls-certificate stranger.pem --tls-key stranger.key",
        "--tls-ca other-ca.pem --tls-certificate client.pem --tls-key client.key",
    ] {
        assert_eq!(tool(&site, &server, "export", &format!("{options} --format pdbi")).exited_with(2).stdout, "");
        assert_eq!(tool(&site, &server, "shell", &format!("{options} status()")).exited_with(2).stdout, "");
    }
    let has_logged_all = || (server.log().matches("the TLS handshake failed").count() == 8).then_some(());
    assert!(eventually(has_logged_all).is_some(), "{}", server.log());
}

#[test]
fn a_client_that_never_starts_its_handshake_holds_up_neither_others_nor_a_stop() {
    let site = site(SERVER_ONLY);
    let server = site.start(1);
    let mut silent = Wire::open(server.address("epap_pdbi"));
    tool(&site, &server, "shell", "--tls-ca ca.pem status()").exited_with(0);
    assert!(!server.stop().stderr.contains("did not take their replies"));
    assert!(silent.is_closed());
}

#[test]
fn an_unusable_file_stops_the_start_and_is_named() {
    for (files, message) in [
        (r#"certificate = "none.pem", key = "server.key""#, "tls.certificate: cannot use none.pem: No such file"),
        (r#"certificate = "server.key", key = "server.key""#, "tls.certificate: cannot use server.key: it holds no"),
        (r#"certificate = "server.pem", key = "server.pem""#, "tls.key: cannot use server.pem: it holds no"),
        (r#"certificate = "server.pem", key = "client.key""#, "tls.key: cannot use client.key: it is not the"),
        (r#"certificate = "server.pem", key = "server.key", client_ca = "client.key""#, "tls.client_ca: cannot use"),
        (r#"certificate = "server.pem""#, "epap_pdbi.tls: missing field `key`"),
    ] {
        let site = site(&format!("{{ {files} }}"));
        // Paths start from the settings file, wherever the server is started.
        let outcome = run(site.serve(1).current_dir("/")).exited_with(1);
        assert!(outcome.stderr.replace(site.path("").to_str().unwrap(), "").contains(message), "{outcome:?}");
    }
}
