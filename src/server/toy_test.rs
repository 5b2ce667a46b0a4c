//! The manual's page on adding a protocol, carried out: a server whose table has one more line.
//!
//! The server is this test itself, as a child process.

#[path = "../../tests/toy/mod.rs"]
mod toy;

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::Duration;
use std::{env, fs};

use dialbook_frontends::protocols::{self, Entry};

use super::settings::Settings;
use super::{Arguments, config};

const NAME: &str = "server::toy_test::a_protocol_is_a_folder_and_a_line";
/// Set in the child, to its settings file.
const SETTINGS: &str = "DIALBOOK_TOY_SETTINGS";
const PAGE: &str = include_str!("../../docs/internals/adding-a-protocol.md");

fn table() -> &'static [Entry] {
    [protocols::ALL, &[Entry::of::<toy::Service>()]].concat().leak()
}

struct Server(Child);

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

/// All that the server says before it closes the connection, or is told to by the end of the input.
fn exchange(address: &str, request: &str) -> String {
    let (mut socket, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
    socket.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    socket.write_all(request.as_bytes()).unwrap();
    if !request.contains("HTTP") {
        socket.shutdown(std::net::Shutdown::Write).unwrap();
    }
    socket.read_to_string(&mut reply).unwrap();
    reply
}

#[test]
fn a_protocol_is_a_folder_and_a_line() {
    if let Some(path) = env::var_os(SETTINGS) {
        let config = Some(path.into());
        let arguments = Arguments { data: "".into(), config, shards: Some(2), demo: true, log_format: None };
        return super::run_with(&arguments, table()).unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("dialbook.toml");
    let write = |more: &str| {
        fs::write(&path, format!("[admin]\nlisten = '127.0.0.1:0'\n[toy]\nlisten = '127.0.0.1:0'\n{more}"))
    };
    write("").unwrap();
    let mut child = Command::new(env::current_exe().unwrap());
    child.args([NAME, "--exact", "--nocapture"]).env(SETTINGS, &path).env("TMPDIR", folder.path());
    let mut server = Server(child.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    let mut lines = BufReader::new(server.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let ready = lines.find(|line| line.contains("ready ")).expect("the server starts");
    let address = |name: &str| ready.split(' ').find_map(|word| word.strip_prefix(name)?.strip_prefix('=')).unwrap();
    let admin = |request: &str| {
        exchange(address("admin"), &format!("{request} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n"))
    };

    // The demo's data blocks the first.
    assert_eq!(exchange(address("toy"), "00440000000100\nhello\n35000000000001\n"), "blocked\nno IMEI\nclear\n");
    let metrics = admin("GET /metrics");
    let counted = |outcome: &str| format!(r#"dialbook_requests_total{{listener="toy",{outcome}"#);
    assert!(
        metrics.contains(&counted(r#"result="success"} 2"#)) && metrics.contains(&counted(r#"result="failure"} 1"#)),
        "{metrics}"
    );

    write("blocked = 'stolen'").unwrap();
    assert!(admin("POST /v1/reload").contains(r#"{"changed":["toy.blocked"],"needs_restart":[]}"#));
    assert_eq!(exchange(address("toy"), "00440000000100\n"), "stolen\n");

    write("colour = 'red'").unwrap();
    let error = format!("{:#}", Settings::read(&path, table()).err().unwrap());
    assert!(error.contains("there is no setting toy.colour") && error.ends_with("on_standby, blocked"), "{error}");
    assert!(config::defaults(table()).contains(include_str!("../../tests/toy/defaults.toml")));
}

#[test]
fn the_page_shows_the_code_that_is_tested() {
    let blocks = |opening: &str| {
        Vec::from_iter(PAGE.split(opening).skip(1).flat_map(|rest| rest.split("```").next())).join("\n")
    };
    let (_imports, code) = include_str!("../../tests/toy/mod.rs").split_once("\n\nconst ").unwrap();
    assert_eq!(blocks("```rust\n"), format!("const {code}"));
    assert_eq!(blocks("```toml\n"), include_str!("../../tests/toy/defaults.toml"));
}
