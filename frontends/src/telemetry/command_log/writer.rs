//! The thread that writes the log.

use std::collections::VecDeque;
use std::sync::mpsc::{
    Receiver, RecvTimeoutError, SyncSender, {self},
};
use std::thread::{
    JoinHandle, {self},
};
use std::time::{Duration, SystemTime};
use std::{io, mem};

use dialbook_alarms::Alarm;
use dialbook_engine::Handle;
use serde_json::json;

use super::{Batch, LogFile, QUEUE};
use crate::base::Dependency;
use crate::base::clock::Time;

/// The writer looks for work by the clock, since waking it would cost a shard more than the queueing does.
const TICK: Duration = Duration::from_millis(10);
/// A change that is not durable by then is written as such.
const PATIENCE: Duration = Duration::from_secs(5);
const WRITE_BYTES: usize = 256 << 10;

enum Order {
    Switch(Option<LogFile>),
    Stop,
}

/// Owns the thread.
pub struct CommandLog {
    switch: LogSwitch,
    thread: JoinHandle<()>,
}

#[derive(Clone)]
pub struct LogSwitch(SyncSender<Order>);

impl LogSwitch {
    /// `None` turns the log off.
    pub fn to(&self, file: Option<LogFile>) {
        let scope = file.as_ref().map(|file| file.settings.record);
        _ = self.0.send(Order::Switch(file));
        super::set_scope(scope);
    }
}

impl CommandLog {
    /// The log is off until it is given a file.
    pub fn start(engine: Handle) -> io::Result<Self> {
        let (switch, orders) = mpsc::sync_channel(16);
        let writer = Writer { engine, file: None, waiting: VecDeque::new(), lines: Vec::new(), missed: 0 };
        let thread = thread::Builder::new().name("command-log".into()).spawn(|| writer.run(orders))?;
        Ok(Self { switch: LogSwitch(switch), thread })
    }

    pub fn switch(&self) -> LogSwitch {
        self.switch.clone()
    }

    /// Returns once all that is queued has been written.
    pub fn stop(self) {
        _ = self.switch.0.send(Order::Stop);
        _ = self.thread.join();
    }
}

struct Writer {
    engine: Handle,
    file: Option<LogFile>,
    waiting: VecDeque<Batch>,
    lines: Vec<u8>,
    /// Changes that are not in the log, and that it does not yet tell of.
    missed: usize,
}

impl Writer {
    fn run(mut self, orders: Receiver<Order>) {
        loop {
            match orders.recv_timeout(if self.file.is_some() { TICK } else { Duration::MAX }) {
                Ok(Order::Switch(None)) => {
                    self.write(Duration::ZERO);
                    self.file = None;
                    Alarm::CommandLogFailed.clear("");
                }
                Ok(Order::Switch(file)) => self.file = file,
                Err(RecvTimeoutError::Timeout) => self.write(PATIENCE),
                Ok(Order::Stop) | Err(RecvTimeoutError::Disconnected) => return self.write(Duration::ZERO),
            }
        }
    }

    /// Writes the batches that are durable, or have waited for `patience`.
    fn write(&mut self, patience: Duration) {
        let (batches, missed) = {
            let queue = &mut *QUEUE.lock();
            (mem::take(&mut queue.batches), mem::take(&mut queue.missed))
        };
        self.waiting.extend(batches);
        self.missed += missed;
        let (mut bytes, mut changes) = (0, 0);
        while let Some(is_durable) = self.waiting.front().and_then(|batch| self.fate(batch, patience))
            && let Some(batch) = self.waiting.pop_front()
        {
            batch.write_to(is_durable, &mut self.lines).expect("memory takes any line");
            (bytes, changes) = (bytes + batch.weight_bytes(), changes + batch.changes.len());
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
    fn fate(&self, batch: &Batch, patience: Duration) -> Option<bool> {
        let Some(Dependency { generation, level }) = batch.dependency else { return Some(true) };
        let is_overdue = || batch.time.elapsed().map_or(true, |waited| waited >= patience);
        self.engine.verdict(generation, level).map(|verdict| verdict.is_ok()).or_else(|| is_overdue().then_some(false))
    }

    /// `lines` has this many changes.
    fn flush(&mut self, changes: usize) {
        if self.missed > 0 {
            self.lines
                .extend(format!("{}\n", json!({ "time": Time(SystemTime::now()), "missed": self.missed })).bytes());
        }
        match self.file.as_mut().map(|file| (file.append(&self.lines), file.path())) {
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
