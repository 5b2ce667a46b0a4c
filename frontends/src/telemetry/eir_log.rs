//! The EIR log, in EPAP's format. A check only queues its entry, and a thread of its own formats and writes them.

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, SystemTime};
use std::{fs, io};

use dialbook_alarms::Alarm;
use dialbook_domain::Number;
use dialbook_domain::network::{EquipmentCheck, EquipmentStatus};
use parking_lot::Mutex;

use super::rotating_file::RotatingFile;

/// Entries are collected for this long before they are written.
const BATCH_DELAY: Duration = Duration::from_millis(50);
/// Each thread has its own queue. Beyond this many threads, they share.
const QUEUES: usize = 64;
/// Further entries of a queue are lost, which a gap in the sequence numbers shows.
const MAX_QUEUED: usize = 64 << 10;
const MAX_HOST_BYTES: usize = 255;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Interface {
    Diameter,
    Http,
}

#[derive(Clone, Copy)]
pub struct Requester<'a> {
    pub address: IpAddr,
    pub interface: Interface,
    /// The host name that it sent, if any.
    pub host: &'a [u8],
}

struct Entry {
    time_s: u64,
    check: EquipmentCheck,
    listing: EquipmentStatus,
    address: IpAddr,
    interface: Interface,
    host_bytes: u8,
}

#[derive(Default)]
#[repr(align(128))]
struct Queue {
    entries: Vec<Entry>,
    /// The entries' hosts, one after another.
    hosts: Vec<u8>,
    lost: u64,
}

pub(crate) struct Log {
    queues: [Mutex<Queue>; QUEUES],
    writer: OnceLock<Thread>,
    is_closing: AtomicBool,
}

impl Log {
    pub fn note(
        &self,
        check: EquipmentCheck,
        listing: EquipmentStatus,
        Requester { address, interface, host }: Requester<'_>,
    ) {
        static THREADS: AtomicUsize = AtomicUsize::new(0);
        thread_local!(static QUEUE_INDEX: usize = THREADS.fetch_add(1, Relaxed) % QUEUES);

        let time_s = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |age| age.as_secs());
        let host = &host[..host.len().min(MAX_HOST_BYTES)];
        let mut queue = self.queues[QUEUE_INDEX.with(|slot| *slot)].lock();
        match queue.entries.len() {
            0 => self.writer.get().into_iter().for_each(Thread::unpark),
            MAX_QUEUED.. => return queue.lost += 1,
            _ => {}
        }
        queue.entries.push(Entry { time_s, check, listing, address, interface, host_bytes: host.len() as u8 });
        queue.hosts.extend_from_slice(host);
    }
}

/// Dropping it writes what is queued, and ends its thread.
pub struct LogWriter {
    pub(crate) log: Arc<Log>,
    thread: Option<JoinHandle<()>>,
}

impl LogWriter {
    /// The file is made with its first entry.
    pub(crate) fn start(folder: &Path, max_bytes: u64) -> io::Result<Self> {
        fs::create_dir_all(folder)?;
        let mut name = b"eirlog_".to_vec();
        put_host(&mut name, rustix::system::uname().nodename().to_bytes());
        let path = folder.join(String::from_utf8_lossy(&name).into_owned() + ".csv");
        let queues = std::array::from_fn(|_| Mutex::default());
        let log = Arc::new(Log { queues, writer: OnceLock::new(), is_closing: AtomicBool::new(false) });
        let (queues, formatter) = (log.clone(), Formatter { path, max_bytes, ..Formatter::default() });
        let thread = thread::Builder::new().name("eir-log".into()).spawn(move || formatter.run(&queues))?;
        log.writer.get_or_init(|| thread.thread().clone());
        Ok(Self { log, thread: Some(thread) })
    }
}

impl Drop for LogWriter {
    fn drop(&mut self) {
        self.log.is_closing.store(true, SeqCst);
        self.log.writer.get().into_iter().for_each(Thread::unpark);
        _ = self.thread.take().map(JoinHandle::join);
    }
}

#[derive(Default)]
struct Formatter {
    path: PathBuf,
    max_bytes: u64,
    sequence: u64,
    lines: Vec<u8>,
    /// The last line's time and address, and their text. Most lines begin like the one before.
    prefix: (Option<(u64, IpAddr)>, String),
}

impl Formatter {
    fn run(mut self, log: &Log) {
        let (mut taken, mut is_last) = (Queue::default(), false);
        while !is_last {
            thread::park();
            thread::sleep(BATCH_DELAY);
            is_last = log.is_closing.load(SeqCst);
            let mut lost = 0;
            for slot in &log.queues {
                std::mem::swap(&mut *slot.lock(), &mut taken);
                self.format(&taken);
                lost += std::mem::take(&mut taken.lost);
                taken.entries.clear();
                taken.hosts.clear();
                // The buffers stay with their queue, or in time every queue would have large ones.
                let mut queue = slot.lock();
                if queue.entries.is_empty() {
                    std::mem::swap(&mut *queue, &mut taken);
                }
            }
            match self.write() {
                Err(error) => Alarm::EirLogIncomplete.raise("", format!("{}: {error}", self.path.display())),
                Ok(()) if lost > 0 => Alarm::EirLogIncomplete.raise("", format!("{lost} entries came too fast")),
                Ok(()) => Alarm::EirLogIncomplete.clear(""),
            };
            self.lines.clear();
        }
    }

    fn format(&mut self, queue: &Queue) {
        let (out, mut hosts) = (&mut self.lines, &queue.hosts[..]);
        for entry in &queue.entries {
            if self.prefix.0.replace((entry.time_s, entry.address)) != Some((entry.time_s, entry.address)) {
                let time = jiff::Timestamp::from_second(entry.time_s as i64).unwrap_or_default();
                self.prefix.1 = format!("{},{},", time.strftime("%Y%m%d%H%M%S"), entry.address);
            }
            self.sequence += 1;
            out.extend_from_slice(self.prefix.1.as_bytes());
            out.extend_from_slice(itoa::Buffer::new().format(self.sequence).as_bytes());
            out.push(b',');
            entry.check.imsi.into_iter().for_each(|imsi| imsi.digits().write_to(out));
            out.push(b',');
            entry.check.imei.digits().write_to(out);
            out.extend([b',', response_code(entry.listing), b',']);
            out.extend_from_slice(if entry.interface == Interface::Diameter { b"diameter," } else { b"http," });
            put_host(out, hosts.split_off(..usize::from(entry.host_bytes)).unwrap_or_default());
            out.push(b'\n');
        }
        self.sequence += queue.lost;
    }

    /// The file is opened each time, so that it may be moved away at any time.
    fn write(&self) -> io::Result<()> {
        if self.lines.is_empty() {
            return Ok(());
        }
        RotatingFile::open(&self.path, self.max_bytes, 1)?.append(&self.lines)
    }
}

fn response_code(listing: EquipmentStatus) -> u8 {
    match listing {
        EquipmentStatus::Blocked => b'0',
        EquipmentStatus::Gray => b'1',
        EquipmentStatus::Overridden => b'2',
        EquipmentStatus::NotOverridden => b'3',
        EquipmentStatus::Allowed => b'4',
    }
}

/// A client chooses its name, which must not become a further field, a further line or a spreadsheet's formula.
fn put_host(out: &mut Vec<u8>, host: &[u8]) {
    let is_plain = |at: usize, byte: u8| byte.is_ascii_alphanumeric() || at > 0 && matches!(byte, b'.' | b'-');
    out.extend(host.iter().enumerate().map(|(at, &byte)| if is_plain(at, byte) { byte } else { b'_' }));
}
