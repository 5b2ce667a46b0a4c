//! Two clients of one protocol, on a server whose disk, side and clock the input controls too.

use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{Draft, Unready};
use dialbook_frontends::session::Service;
use dialbook_frontends::testkit::TestServer;

use crate::{SETUP, assert_passes_audit};

/// Each input has a server of its own, so that a failure can be repeated from that input alone.
pub fn server() -> TestServer {
    TestServer::start(SETUP.clone(), 2)
}

/// Sends each message as `frame` makes it, after `greeting`, and returns what each client has received.
///
/// A message of `!` and a letter is an event instead: the **o**ther client goes on, the log is **f**lushed, the server
/// **l**oses its tail, turns **u**nready or **a**ctive, or **t**ime passes.
pub fn serve<'a>(
    server: &TestServer,
    service: impl Service,
    greeting: &[u8],
    messages: impl Iterator<Item = &'a [u8]>,
    frame: impl Fn(&[u8]) -> Vec<u8>,
) -> [Vec<u8>; 2] {
    let service = Arc::new(service);
    let (clients, mut turn) = ([(); 2].map(|()| server.connect(&service)), 0);
    clients.iter().for_each(|client| client.send(greeting));
    let activate = || {
        if !server.context.engine.is_active() {
            server.activate();
        }
    };
    for message in messages {
        match message {
            b"!o" => turn = 1 - turn,
            b"!f" => server.flush(),
            b"!l" => server.stand_down(),
            b"!u" => server.set_unready(Some(Unready::Stale)),
            b"!a" => activate(),
            b"!t" => server.pass_time(Duration::from_mins(10)),
            _ => clients[turn].send(frame(message)),
        }
    }
    for client in &clients {
        client.hang_up();
        server.flush();
    }
    server.flush();
    assert!(clients.iter().all(|client| client.is_closed()), "a client that has hung up is closed");
    let context = &server.context;
    for lock in [&context.portability.lock, &context.subscribers.lock, &context.routing.lock] {
        assert_eq!(lock.occupancy(), (None, 0));
    }
    assert_passes_audit(&mut Draft::new(server.snapshot()));
    clients.map(|client| client.received())
}
