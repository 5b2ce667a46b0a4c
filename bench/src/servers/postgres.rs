//! PostgreSQL with its defaults, as the peer for bulk loads.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use rustix::process::Signal;

use super::machine::Cores;
use super::process::run;
use super::{Folder, Machine, Placement, Process, free_address};
use crate::contender::Contender;

/// The database's superuser, and the system's user that runs the server in place of root, which it refuses.
const USER: &str = "postgres";

/// A cluster with one table of numbers.
pub struct Postgres {
    process: Process,
    _data: Folder,
    port: String,
    client_cores: Cores,
}

impl Postgres {
    /// Where the server's executable is, or its name if the path must be searched.
    pub fn program() -> PathBuf {
        tool("postgres")
    }

    pub fn fresh(machine: &Machine) -> Result<Self> {
        let data = machine.folder()?;
        let user = rustix::process::geteuid().is_root().then_some(USER);
        if let Some(user) = user {
            run(Command::new("chown").arg(user).arg(data.path()))?;
        }
        let server_tool = |name| {
            let mut command = machine.server_cores(Placement::Pinned).command_as(user, tool(name));
            command.current_dir(data.path()).arg("-D").arg(data.path().join("cluster"));
            command
        };
        run(server_tool("initdb").args(["--username", USER, "--auth", "trust", "--locale", "C"]))
            .context("cannot set up PostgreSQL, which must be installed and able to reach the --scratch folder")?;

        let port = free_address()?.port().to_string();
        let process = Process::spawn(
            Contender::Postgres.name(),
            server_tool("postgres").args(["-h", "127.0.0.1", "-p", &port, "-k", ""]),
        )?;
        process.wait_for(|| process.output().contains("ready to accept connections").then_some(()))?;

        let postgres = Self { process, _data: data, port, client_cores: machine.client_cores(Placement::Pinned) };
        // An integer key is PostgreSQL's fastest, though unlike dialbook's it would lose leading zeros.
        run(&mut postgres.psql("CREATE TABLE numbers (dn bigint PRIMARY KEY, pt smallint, rn text)"))?;
        Ok(postgres)
    }

    /// Loads a file of tab-separated rows in one transaction, and returns how many there were.
    pub fn copy(&self, rows: &Path) -> Result<u64> {
        let tag = run(self.psql("COPY numbers FROM STDIN").stdin(File::open(rows)?))?;
        let count = tag.trim().strip_prefix("COPY ").and_then(|count| count.parse().ok());
        count.with_context(|| format!("PostgreSQL answered COPY with {tag:?}"))
    }

    fn psql(&self, statement: &str) -> Command {
        let mut command = self.client_cores.command(tool("psql"));
        command.args([
            "--no-psqlrc",
            "-h",
            "127.0.0.1",
            "-p",
            &self.port,
            "-U",
            USER,
            "-d",
            "postgres",
            "-c",
            statement,
        ]);
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        // Unlike SIGKILL, an immediate shutdown waits for the workers and frees the shared memory. Should it fail,
        // SIGKILL follows anyway.
        let _ = self.process.stop(Signal::QUIT);
    }
}

/// One of PostgreSQL's programs: the newest in Debian's folders, which are not on the path, or else the path's.
fn tool(name: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let installed = versions.map(|version| version.path().join("bin").join(name)).filter(|path| path.is_file());
    installed.max().unwrap_or_else(|| name.into())
}
