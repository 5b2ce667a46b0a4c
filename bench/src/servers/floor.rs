//! The floor: what the kernel, the disk and the generator allow a server that does no work of its own.
//!
//! It counts the bytes that end PDBI's requests, and sends as many fixed replies of the real ones' size. A turn reads
//! from every connection that is ready. If any of them writes, the turn makes one write to a log and one sync before
//! it answers them.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Ipv4Addr, SocketAddr};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Result;
use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token};
use rustix::fs::{OFlags, fcntl_setfl};

use super::{Folder, Machine, Process, Running, Setup};
use crate::protocol::PdbiFloor;

/// A little less than dialbook logs for a number.
const RECORD_BYTES: usize = 16;
/// The log is written in full beforehand and then reused, so that a sync never has to write the file's metadata.
const LOG_BYTES: usize = 8 << 20;
/// A direct write is of whole blocks, from memory that is aligned to one.
const BLOCK_BYTES: usize = 4096;
/// As dialbook's default.
const BUSY_POLL: Duration = Duration::from_micros(300);
const REPLIES_PER_SEND: usize = 1024;
const INPUT_BYTES: usize = 64 * 1024;
const LISTENER: Token = Token(usize::MAX);

/// Starts this program again as the floor, so that it has a process and a core as the other servers do.
pub(super) fn start(machine: &Machine, setup: &Setup, data: Folder) -> Result<Running> {
    let mut command = machine.server_cores(setup.placement).command(machine.program(setup.contender)?);
    let process = Process::spawn(setup.contender.name(), command.arg("floor").arg(data.path().join("log")))?;
    let address = process.wait_for(|| process.output().strip_prefix("ready ")?.strip_suffix('\n')?.parse().ok())?;
    Ok(Running { process, data, address, client_cores: machine.client_cores(setup.placement) })
}

pub struct Floor {
    poll: Poll,
    events: Events,
    listener: TcpListener,
    clients: Vec<Option<Client>>,
    input: Vec<u8>,
    found: Replies,
    committed: Replies,
    log: Log,
    last_busy: Instant,
}

struct Client {
    stream: TcpStream,
    /// Whether it reads, and does not write. Its first byte decides.
    reads: Option<bool>,
    unsent_bytes: usize,
}

impl Floor {
    /// Listens on a free port of loopback, and makes a log at a path that must be new.
    pub fn open(log: &Path) -> io::Result<Self> {
        let poll = Poll::new()?;
        let mut listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0).into())?;
        poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
        Ok(Self {
            poll,
            events: Events::with_capacity(256),
            listener,
            clients: Vec::new(),
            input: vec![0; INPUT_BYTES],
            found: Replies::of(PdbiFloor::FOUND),
            committed: Replies::of(PdbiFloor::COMMITTED),
            log: Log::create(log)?,
            last_busy: Instant::now(),
        })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Serves the connections that are ready, after waiting up to `patience` for one.
    pub fn turn(&mut self, patience: Duration) -> io::Result<()> {
        let timeout = if self.last_busy.elapsed() < BUSY_POLL { Duration::ZERO } else { patience };
        match self.poll.poll(&mut self.events, Some(timeout)) {
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ if self.events.is_empty() => return Ok(()),
            _ => {}
        }
        let mut writes = 0;
        for event in &self.events {
            let Some(slot) = self.clients.get_mut(event.token().0) else { continue };
            let Some(client) = slot else { continue };
            let served = client.count_requests(&mut self.input).and_then(|requests| {
                if client.reads == Some(true) {
                    client.unsent_bytes += requests * self.found.each;
                    return client.send(&self.found);
                }
                client.unsent_bytes += requests * self.committed.each;
                writes += requests;
                Ok(())
            });
            if served.is_err() {
                *slot = None;
            }
        }
        self.log.append(writes)?;
        for event in &self.events {
            if let Some(slot) = self.clients.get_mut(event.token().0) {
                slot.take_if(|client| client.reads == Some(false) && client.send(&self.committed).is_err());
            }
        }
        if self.events.iter().any(|event| event.token() == LISTENER) {
            self.accept()?;
        }
        self.last_busy = Instant::now();
        Ok(())
    }

    fn accept(&mut self) -> io::Result<()> {
        while let Some((mut stream, _)) = unless_blocked(self.listener.accept())? {
            stream.set_nodelay(true)?;
            let token = Token(self.clients.len());
            self.poll.registry().register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)?;
            self.clients.push(Some(Client { stream, reads: None, unsent_bytes: 0 }));
        }
        Ok(())
    }
}

impl Client {
    fn count_requests(&mut self, input: &mut [u8]) -> io::Result<usize> {
        let mut requests = 0;
        while let Some(read) = unless_blocked(self.stream.read(input))? {
            let first = input[..read].first().ok_or(ErrorKind::UnexpectedEof)?;
            self.reads.get_or_insert(*first == b'r');
            requests += memchr::memchr_iter(0, &input[..read]).count();
            // A short read has emptied the socket.
            if read < input.len() {
                break;
            }
        }
        Ok(requests)
    }

    fn send(&mut self, replies: &Replies) -> io::Result<()> {
        while self.unsent_bytes > 0
            && let Some(sent) = unless_blocked(self.stream.write(replies.next(self.unsent_bytes)))?
        {
            self.unsent_bytes -= sent;
        }
        Ok(())
    }
}

/// One reply, many times over.
struct Replies {
    bytes: Vec<u8>,
    each: usize,
}

impl Replies {
    fn of(reply: &[u8]) -> Self {
        Self { bytes: reply.repeat(REPLIES_PER_SEND), each: reply.len() }
    }

    /// What to send when that much is unsent. It starts within a reply if the last send ended there.
    fn next(&self, unsent_bytes: usize) -> &[u8] {
        &self.bytes[self.bytes.len() - 1 - (unsent_bytes - 1) % self.bytes.len()..]
    }
}

struct Log {
    file: File,
    buffer: Vec<u8>,
    offset: usize,
}

impl Log {
    fn create(path: &Path) -> io::Result<Self> {
        let file = File::create_new(path)?;
        // As dialbook does, it goes past the page cache where the file system allows that.
        let _ = fcntl_setfl(&file, OFlags::DIRECT);
        let mut log = Self { file, buffer: Vec::new(), offset: 0 };
        log.write(0, LOG_BYTES)?;
        Ok(log)
    }

    fn append(&mut self, writes: usize) -> io::Result<()> {
        let bytes = writes * RECORD_BYTES;
        if bytes == 0 { Ok(()) } else { self.write(bytes, bytes.next_multiple_of(BLOCK_BYTES)) }
    }

    /// Writes and syncs `total` bytes: records, and then zeros.
    fn write(&mut self, records: usize, total: usize) -> io::Result<()> {
        self.buffer.resize(self.buffer.len().max(total + BLOCK_BYTES), 0);
        let start = self.buffer.as_ptr().align_offset(BLOCK_BYTES);
        let blocks = &mut self.buffer[start..start + total];
        blocks[..records].fill(0xff);
        blocks[records..].fill(0);
        if self.offset + total > LOG_BYTES {
            self.offset = 0;
        }
        self.file.write_all_at(blocks, self.offset as u64)?;
        self.offset += total;
        self.file.sync_data()
    }
}

fn unless_blocked<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(None),
        result => result.map(Some),
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;
    use crate::generator::{self, Plan, Shape};
    use crate::workload::{Numbers, Operation};

    #[test]
    fn every_request_is_answered_and_only_writes_are_logged() {
        const COUNT: u64 = 100_000;
        let folder = tempfile::tempdir().unwrap();
        let log = folder.path().join("log");
        let mut floor = Floor::open(&log).unwrap();
        let address = floor.address().unwrap();
        for operation in [Operation::Read, Operation::Write] {
            // So deep that sends end within a reply.
            let plan = Plan::counted(Shape { connections: 2, depth: 40_000 }, COUNT);
            let workload = move |index| Numbers::new(COUNT).request(operation, index);
            let client = thread::spawn(move || generator::run::<PdbiFloor>(address, plan, workload));
            while !client.is_finished() {
                floor.turn(Duration::from_millis(10)).unwrap();
            }
            assert_eq!(client.join().unwrap().unwrap().requests, COUNT);
        }
        let logged = memchr::memchr_iter(0xff, &std::fs::read(log).unwrap()).count();
        assert_eq!(logged, COUNT as usize * RECORD_BYTES);
    }
}
