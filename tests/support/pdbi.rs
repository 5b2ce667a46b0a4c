//! A PDBI client, and just enough parsing to pick its replies apart.

use std::io::Write;
use std::net::SocketAddr;
use std::thread;

use super::Wire;

/// The return code of every segment of a retrieval but the last.
pub const PARTIAL_SUCCESS: u32 = 1016;
pub const NOT_FOUND: u32 = 1013;

/// The requests as they go on the wire.
pub fn frame(requests: &[impl AsRef<str>]) -> Vec<u8> {
    requests.iter().flat_map(|request| [request.as_ref(), "\0"]).collect::<String>().into_bytes()
}

/// The next reply without its terminator, or `None` if the connection ends first.
#[track_caller]
pub fn read_reply(wire: &mut Wire) -> Option<String> {
    let mut reply = wire.read_through(b"\0\n")?;
    reply.pop();
    Some(reply)
}

/// The first value with that label, at any depth.
pub fn field<'a>(text: &'a str, label: &str) -> Option<&'a str> {
    text.split(['(', ')', ',']).find_map(|part| part.trim().strip_prefix(label)?.strip_prefix(' '))
}

#[track_caller]
pub fn number(text: &str, label: &str) -> u64 {
    let Some(number) = field(text, label).and_then(|value| value.parse().ok()) else { panic!("no {label} in {text}") };
    number
}

#[track_caller]
pub fn rc(reply: &str) -> u32 {
    number(reply, "rc").try_into().unwrap()
}

/// The inside of each record of a segment: `id 1` and `id 2` for
/// `rsp (rc 0, data (segment 1, dns (dn (id 1), dn (id 2))))`.
pub fn records(segment: &str) -> Vec<String> {
    const RECORD_DEPTH: usize = 4;
    let mut opened = Vec::new();
    let mut records = Vec::new();
    for (at, byte) in segment.bytes().enumerate() {
        match byte {
            b'(' => opened.push(at),
            b')' => {
                let start = opened.pop().expect("balanced parentheses") + 1;
                if opened.len() + 1 == RECORD_DEPTH {
                    records.push(segment[start..at].to_owned());
                }
            }
            _ => {}
        }
    }
    records
}

pub struct Client {
    pub wire: Wire,
}

impl Client {
    /// Connects in single mode.
    #[track_caller]
    pub fn connect(address: SocketAddr) -> Self {
        let mut client = Self { wire: Wire::open(address) };
        client.ok("connect(txnmode single, rspsize 32)");
        client
    }

    /// Sends the requests in one write, and reads nothing.
    #[track_caller]
    pub fn send(&mut self, requests: &[impl AsRef<str>]) {
        self.wire.write(&frame(requests));
    }

    #[track_caller]
    pub fn receive(&mut self) -> String {
        read_reply(&mut self.wire).expect("a reply before the connection ends")
    }

    #[track_caller]
    pub fn ask(&mut self, request: &str) -> String {
        self.send(&[request]);
        self.receive()
    }

    /// Asks, and checks that the request succeeded.
    #[track_caller]
    pub fn ok(&mut self, request: &str) -> String {
        let reply = self.ask(request);
        assert_eq!(rc(&reply), 0, "{request} got {reply}");
        reply
    }

    /// Sends any number of requests without waiting, and returns one reply for each.
    pub fn pipeline(&mut self, requests: &[impl AsRef<str>]) -> Vec<String> {
        let (mut socket, bytes) = (self.wire.socket().try_clone().unwrap(), frame(requests));
        // The server stops reading from a client that leaves its replies unread, so the two must overlap.
        thread::scope(|scope| {
            scope.spawn(move || socket.write_all(&bytes).expect("the server takes the requests"));
            requests.iter().map(|_| self.receive()).collect()
        })
    }

    /// Pipelines the requests, and checks that all succeeded.
    #[track_caller]
    pub fn all_ok(&mut self, requests: &[impl AsRef<str>]) -> Vec<String> {
        let replies = self.pipeline(requests);
        for (request, reply) in requests.iter().zip(&replies) {
            assert_eq!(rc(reply), 0, "{} got {reply}", request.as_ref());
        }
        replies
    }

    /// The [`records`] that a retrieval finds, in however many segments.
    #[track_caller]
    pub fn retrieve(&mut self, request: &str) -> Vec<String> {
        self.send(&[request]);
        self.remaining_records()
    }

    /// The [`records`] in the unread segments of a retrieval.
    #[track_caller]
    pub fn remaining_records(&mut self) -> Vec<String> {
        let mut found = Vec::new();
        loop {
            let segment = self.receive();
            found.extend(records(&segment));
            match rc(&segment) {
                PARTIAL_SUCCESS => {}
                0 | NOT_FOUND => return found,
                _ => panic!("the retrieval failed: {segment}"),
            }
        }
    }

    #[track_caller]
    pub fn level(&mut self) -> u64 {
        number(&self.ok("status()"), "dblevel")
    }

    #[track_caller]
    pub fn count_dns(&mut self) -> u64 {
        number(&self.ok("rtrv_sub(bdn #00000, edn #fffffffffffffff, data count)"), "dn")
    }
}
