//! The thread that writes the log.

use std::collections::VecDeque;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, SystemTime};
use std::{io, mem};

use dialbook_alarms::Alarm;
use dialbook_engine::Handle;
use serde_json::json;

use super::{Batch, QUEUE, Scope, Settings};
use crate::base::Dependency;
use crate::base::clock::Time;
use crate::telemetry::rotating_file::RotatingFile;

/// The writer polls, since waking it would cost a shard more than the queueing does.
const TICK: Duration = Duration::from_millis(10);
/// A change that is not durable by then is written as such.
const DURABILITY_TIMEOUT: Duration = Duration::from_secs(5);
/// The page cache takes the middle of a write in large pieces and its ends in small ones, which cost more.
const WRITE_BYTES: usize = 1 << 20;

/// An open command log, and what is to be recorded in it.
pub struct LogFile {
    file: RotatingFile,
    scope: Scope,
}

impl LogFile {
    pub fn open(&Settings { ref path, max_bytes, keep, record }: &Settings) -> io::Result<Self> {
        Ok(Self { file: RotatingFile::open(path, max_bytes as u64, keep)?, scope: record })
    }
}

enum Control {
    Switch(Option<LogFile>),
    Stop,
}

/// Owns the thread.
pub struct CommandLog {
    switch: LogSwitch,
    thread: JoinHandle<()>,
}

#[derive(Clone)]
pub struct LogSwitch(SyncSender<Control>);

impl LogSwitch {
    /// `None` turns the log off.
    pub fn to(&self, file: Option<LogFile>) {
        let scope = file.as_ref().map(|file| file.scope);
        _ = self.0.send(Control::Switch(file));
        super::set_scope(scope);
    }
}

impl CommandLog {
    /// The log is off until it is given a file.
    pub fn start(engine: Handle) -> io::Result<Self> {
        let (switch, controls) = mpsc::sync_channel(16);
        let writer = Writer { engine, file: None, waiting: VecDeque::new(), lines: Vec::new(), missed: 0 };
        let thread = thread::Builder::new().name("command-log".into()).spawn(|| writer.run(controls))?;
        Ok(Self { switch: LogSwitch(switch), thread })
    }

    pub fn switch(&self) -> LogSwitch {
        self.switch.clone()
    }

    /// Returns once all that is queued has been written.
    pub fn stop(self) {
        _ = self.switch.0.send(Control::Stop);
        _ = self.thread.join();
    }
}

struct Writer {
    engine: Handle,
    file: Option<LogFile>,
    waiting: VecDeque<Batch>,
    lines: Vec<u8>,
    /// Changes that are not in the log, and that it has not yet reported as missed.
    missed: usize,
}

impl Writer {
    fn run(mut self, controls: Receiver<Control>) {
        loop {
            match controls.recv_timeout(if self.file.is_some() { TICK } else { Duration::MAX }) {
                Ok(Control::Switch(None)) => {
                    self.write(Duration::ZERO);
                    self.file = None;
                    Alarm::CommandLogFailed.clear("");
                }
                Ok(Control::Switch(file)) => self.file = file,
                Err(RecvTimeoutError::Timeout) => self.write(DURABILITY_TIMEOUT),
                Ok(Control::Stop) | Err(RecvTimeoutError::Disconnected) => return self.write(Duration::ZERO),
            }
        }
    }

    /// Writes the batches that are durable, or have waited for `timeout`.
    fn write(&mut self, timeout: Duration) {
        let (batches, missed) = {
            let queue = &mut *QUEUE.lock();
            (mem::take(&mut queue.batches), mem::take(&mut queue.missed))
        };
        self.waiting.extend(batches);
        self.missed += missed;
        let (mut bytes, mut changes) = (0, 0);
        while let Some(is_durable) = self.waiting.front().and_then(|batch| self.is_durable(batch, timeout))
            && let Some(batch) = self.waiting.pop_front()
        {
            batch.write_to(is_durable, &mut self.lines).expect("memory takes any line");
            (bytes, changes) = (bytes + batch.weight_bytes(), changes + batch.entries.len());
            if self.lines.len() >= WRITE_BYTES {
                self.flush(mem::take(&mut changes));
            }
        }
        if changes > 0 {
            self.flush(changes);
        }
        QUEUE.lock().bytes -= bytes;
        if missed > 0 {
            Alarm::CommandLogFailed.raise("", "Changes come faster than they can be written, and some are left out");
        }
    }

    /// Whether it is durable. `None` while that is still worth waiting for.
    fn is_durable(&self, batch: &Batch, timeout: Duration) -> Option<bool> {
        let Some(Dependency { generation, level }) = batch.dependency else { return Some(true) };
        let is_overdue = || batch.time.elapsed().map_or(true, |waited| waited >= timeout);
        self.engine.verdict(generation, level).map(|verdict| verdict.is_ok()).or_else(|| is_overdue().then_some(false))
    }

    /// `lines` has this many changes.
    fn flush(&mut self, changes: usize) {
        if self.missed > 0 {
            self.lines
                .extend(format!("{}\n", json!({ "time": Time(SystemTime::now()), "missed": self.missed })).bytes());
        }
        match self.file.as_mut().map(|log| (log.file.fill(&self.lines), &log.file.path)) {
            Some((Err(error), path)) => {
                self.missed += changes;
                Alarm::CommandLogFailed.raise("", format_args!("Cannot write {}: {error}", path.display()));
            }
            _ if mem::take(&mut self.missed) == 0 => Alarm::CommandLogFailed.clear(""),
            _ => {}
        }
        self.lines.clear();
        self.lines.shrink_to(2 * WRITE_BYTES);
    }
}
