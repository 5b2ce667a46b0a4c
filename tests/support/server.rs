//! A running `dialbook serve`.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader};
use std::net::SocketAddr;
use std::path::Path;
use std::process::{ChildStdout, Command, Stdio};
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::thread;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::program::{Capture, Process};
use super::{Client, Outcome, PATIENCE, Wire, dialbook, run};

/// Dropping it kills the process, and shows its log if the test is failing.
pub struct Server {
    process: Process,
    listeners: BTreeMap<String, SocketAddr>,
    stdout: Receiver<String>,
    stderr: Capture,
    _folder: Arc<TempDir>,
}

impl Server {
    #[track_caller]
    pub(super) fn launch(command: &mut Command, folder: Arc<TempDir>) -> Self {
        let stderr = Capture::new();
        let mut process = Process::spawn(command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(stderr.stdio()));
        let stdout = lines_of(process.0.stdout.take().unwrap());
        let Ok(ready) = stdout.recv_timeout(PATIENCE) else {
            panic!("the server did not get ready:\n{}", stderr.text());
        };
        let Some(listeners) = listeners_in(&ready) else { panic!("not a ready line: {ready}") };
        Self { process, listeners, stdout, stderr, _folder: folder }
    }

    pub fn id(&self) -> u32 {
        self.process.0.id()
    }

    /// The most resident memory that it has had.
    pub fn peak_bytes(&self) -> u64 {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id())).unwrap();
        let line = status.lines().find_map(|line| line.strip_prefix("VmHWM:")).unwrap();
        line.trim().trim_end_matches(" kB").parse::<u64>().unwrap() << 10
    }

    /// The listeners that the ready line named.
    pub fn listeners(&self) -> &BTreeMap<String, SocketAddr> {
        &self.listeners
    }

    #[track_caller]
    pub fn address(&self, listener: &str) -> SocketAddr {
        let Some(&address) = self.listeners.get(listener) else { panic!("the ready line does not name {listener}") };
        address
    }

    /// What it has written to standard error so far.
    pub fn log(&self) -> String {
        self.stderr.text()
    }

    /// A PDBI client, connected in single mode.
    #[track_caller]
    pub fn client(&self) -> Client {
        Client::connect(self.address("epap_pdbi"))
    }

    /// Runs `dialbook import`, and returns how it ended and the log that it wrote, if any.
    #[track_caller]
    pub fn import(&self, file: &Path, options: &[&str]) -> (Outcome, String) {
        let outcome = run(self.admin_command("import").args(options).arg(file));
        (outcome, fs::read_to_string(file.with_added_extension("log")).unwrap_or_default())
    }

    #[track_caller]
    pub fn export(&self, options: &[&str]) -> String {
        run(self.admin_command("export").args(options)).exited_with(0).stdout
    }

    /// Returns once a checkpoint is written.
    #[track_caller]
    pub fn checkpoint(&self) {
        let mut wire = Wire::open(self.address("admin"));
        wire.write(b"POST /v1/checkpoint HTTP/1.1\r\nHost: localhost\r\nContent-Length: 0\r\n\r\n");
        let status = wire.read_through(b"\n").expect("an HTTP reply");
        assert!(status.starts_with("HTTP/1.1 2"), "the checkpoint failed: {status}");
    }

    /// Sends SIGKILL, and returns once the process is gone.
    pub fn kill(&mut self) {
        self.process.kill();
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process.0), signal).unwrap();
    }

    /// Waits for the process to exit. The outcome has what it printed after the ready line.
    #[track_caller]
    pub fn wait(mut self) -> Outcome {
        let code = self.process.wait().code();
        Outcome { code, stdout: self.stdout.iter().map(|line| line + "\n").collect(), stderr: self.log() }
    }

    /// Sends SIGTERM, and checks that the server stops cleanly.
    #[track_caller]
    pub fn stop(self) -> Outcome {
        self.signal(Signal::TERM);
        self.wait().exited_with(0)
    }

    pub fn admin_command(&self, verb: &str) -> Command {
        let mut command = dialbook();
        command.args([verb, "--server", &self.address("admin").to_string()]);
        command
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if thread::panicking() {
            eprintln!("the server's log:\n{}", self.log());
        }
    }
}

/// Reads on a thread of its own, because a pipe has no read timeout.
fn lines_of(stdout: ChildStdout) -> Receiver<String> {
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || BufReader::new(stdout).lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
    receiver
}

/// Parses `ready epap_pdbi=127.0.0.1:5873 admin=127.0.0.1:8780`.
fn listeners_in(ready: &str) -> Option<BTreeMap<String, SocketAddr>> {
    let listener = |word: &str| {
        let (name, address) = word.split_once('=')?;
        Some((name.to_owned(), address.parse().ok()?))
    };
    ready.strip_prefix("ready")?.split_whitespace().map(listener).collect()
}
