//! Child processes that never outlive their owner.

use std::fs;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, ensure};
use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, kill_process_group, waitid};
use tempfile::NamedTempFile;

/// How long a server may take to start or to stop.
const PATIENCE: Duration = Duration::from_secs(600);

/// Short, because it adds to every restart that is timed.
const POLL_INTERVAL: Duration = Duration::from_millis(1);

const EXPLAINING_LINES: usize = 8;

/// A server. Dropping it sends SIGKILL to it and to whatever it has forked.
pub struct Process {
    name: &'static str,
    /// Reaped only when dropped, so that until then its id can be no other process's.
    child: Child,
    output: NamedTempFile,
}

impl Process {
    pub fn spawn(name: &'static str, command: &mut Command) -> Result<Self> {
        let output = NamedTempFile::new()?;
        command.stdin(Stdio::null()).stdout(output.as_file().try_clone()?).stderr(output.as_file().try_clone()?);
        let child = command.process_group(0).spawn().with_context(|| format!("cannot run {command:?}"))?;
        Ok(Self { name, child, output })
    }

    /// All that it has printed.
    pub fn output(&self) -> String {
        fs::read_to_string(&self.output).unwrap_or_default()
    }

    /// Adds the server's last words to an error.
    pub fn explain(&self, error: anyhow::Error) -> anyhow::Error {
        let output = self.output();
        let lines: Vec<_> = output.lines().collect();
        let last = lines[lines.len().saturating_sub(EXPLAINING_LINES)..].join("\n  ");
        anyhow!("{}: {error:#}\nits last output:\n  {last}", self.name)
    }

    /// Polls until `probe` finds something, and fails if the process ends first.
    pub fn wait_for<T>(&self, mut probe: impl FnMut() -> Option<T>) -> Result<T> {
        let found = poll(|| {
            ensure!(self.ended_well()?.is_none(), "ended unexpectedly");
            Ok(probe())
        });
        found.map_err(|error| self.explain(error))
    }

    /// Asks the process to stop, and waits until it has.
    pub fn stop(&self, signal: Signal) -> Result<()> {
        kill_process(self.pid(), signal)?;
        match poll(|| self.ended_well()) {
            Ok(true) => Ok(()),
            Ok(false) => Err(self.explain(anyhow!("failed while stopping"))),
            Err(error) => Err(self.explain(error)),
        }
    }

    pub fn resident_bytes(&self) -> Result<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.child.id()))?;
        let kib = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.strip_suffix("kB"));
        Ok(kib.with_context(|| format!("{} has ended", self.name))?.trim().parse::<u64>()? * 1024)
    }

    /// The time on a processor, in user and kernel mode, of all its threads and of the children that it has reaped.
    pub fn processor_time(&self) -> Result<Duration> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.child.id()))?;
        let (_, after_name) = stat.rsplit_once(") ").context("a process's status has no name")?;
        let ticks: u64 = after_name.split(' ').skip(11).take(4).map(str::parse::<u64>).sum::<Result<_, _>>()?;
        Ok(Duration::from_secs_f64(ticks as f64 / rustix::param::clock_ticks_per_second() as f64))
    }

    /// Whether the exit status was 0, or `None` while the process runs.
    fn ended_well(&self) -> Result<Option<bool>> {
        let peek = WaitIdOptions::EXITED | WaitIdOptions::NOHANG | WaitIdOptions::NOWAIT;
        Ok(waitid(WaitId::Pid(self.pid()), peek)?.map(|status| status.exit_status() == Some(0)))
    }

    fn pid(&self) -> Pid {
        Pid::from_child(&self.child)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Either fails only if there is nothing left to end.
        let _ = kill_process_group(self.pid(), Signal::KILL);
        let _ = self.child.wait();
    }
}

fn poll<T>(mut probe: impl FnMut() -> Result<Option<T>>) -> Result<T> {
    let start = Instant::now();
    loop {
        if let Some(found) = probe()? {
            return Ok(found);
        }
        ensure!(start.elapsed() < PATIENCE, "no progress in {} s", PATIENCE.as_secs());
        std::thread::sleep(POLL_INTERVAL);
    }
}

/// Runs a command that must succeed, and returns what it printed.
pub fn run(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| format!("cannot run {command:?}"))?;
    let complaint = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?} ended with {}: {}", output.status, complaint.trim());
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dropped_process_is_gone() {
        let process = Process::spawn("sleep", Command::new("sleep").arg("60")).unwrap();
        let pid = process.pid();
        drop(process);
        assert!(rustix::process::test_kill_process(pid).is_err());
    }

    #[test]
    fn a_failed_start_shows_what_the_server_said() {
        let process = Process::spawn("server", Command::new("sh").args(["-c", "echo disk full >&2"])).unwrap();
        let message = process.wait_for(|| None::<()>).unwrap_err().to_string();
        assert!(message.starts_with("server: ended unexpectedly") && message.ends_with("disk full"), "{message}");
    }
}
