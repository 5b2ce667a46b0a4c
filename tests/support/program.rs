//! Runs the binary, and leaves no process behind.

use std::fs;
use std::io::Write;
use std::process::{Child, Command, ExitStatus, Stdio};

use tempfile::NamedTempFile;

use super::eventually;

pub fn dialbook() -> Command {
    Command::new(env!("CARGO_BIN_EXE_dialbook"))
}

/// A child process that is killed when dropped.
pub struct Process(pub Child);

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        Self(command.spawn().expect("the binary starts"))
    }

    #[track_caller]
    pub fn wait(&mut self) -> ExitStatus {
        eventually(|| self.0.try_wait().unwrap()).expect("the process exits")
    }

    pub fn kill(&mut self) {
        // Neither call can fail on a child of ours, and a panic here might be the second one.
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Catches an output stream in a file, which unlike a pipe never fills up and blocks the writer.
pub(super) struct Capture(NamedTempFile);

impl Capture {
    pub fn new() -> Self {
        Self(NamedTempFile::new().unwrap())
    }

    pub fn stdio(&self) -> Stdio {
        self.0.reopen().unwrap().into()
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.0.path()).unwrap()).into_owned()
    }
}

/// How a command ended.
#[derive(Debug)]
pub struct Outcome {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    #[track_caller]
    pub fn exited_with(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "wrong exit status: {self:#?}");
        self
    }

    /// Checks that the command failed with one line on standard error, which mentions each of `causes`.
    #[track_caller]
    pub fn blames(&self, causes: &[&str]) {
        assert!(self.code.is_some_and(|code| code != 0), "expected a failure: {self:#?}");
        assert!(self.stderr.starts_with("error: "), "expected an error and nothing before it: {self:#?}");
        assert_eq!(self.stderr.lines().count(), 1, "expected one line: {self:#?}");
        for cause in causes {
            assert!(self.stderr.contains(cause), "the error does not mention {cause}: {}", self.stderr);
        }
    }
}

#[track_caller]
pub fn run(command: &mut Command) -> Outcome {
    run_with_input(command, "")
}

/// Runs a command to its end with `input`, which must fit in a pipe's buffer, on its standard input.
#[track_caller]
pub fn run_with_input(command: &mut Command, input: &str) -> Outcome {
    let (stdout, stderr) = (Capture::new(), Capture::new());
    let mut process = Process::spawn(command.stdin(Stdio::piped()).stdout(stdout.stdio()).stderr(stderr.stdio()));
    process.0.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
    let code = process.wait().code();
    Outcome { code, stdout: stdout.text(), stderr: stderr.text() }
}
