//! A shard's end of a connection: a socket, and the TLS session over it if there is one.

use std::cell::RefCell;
use std::io::{self, ErrorKind, Read, Write};
use std::net::{Shutdown, TcpStream};
use std::rc::Rc;
use std::time::Instant;

use dialbook_engine::runtime::{self, Socket};
use futures_util::future::LocalBoxFuture;
use rustls::ServerConnection;

/// A connection's socket and clock, which a test can replace. One task may receive while
/// another sends.
pub trait Io {
    /// Replaces the buffer's contents with what arrives. It is empty at the end of the stream.
    fn receive(self: Rc<Self>, buffer: Vec<u8>) -> LocalBoxFuture<'static, io::Result<Vec<u8>>>;

    /// Hands the buffer back.
    fn send(&self, bytes: Vec<u8>) -> LocalBoxFuture<'_, io::Result<Vec<u8>>>;

    /// Sends TLS's `close_notify`, so that the client can rule out truncation. No other send may be under way.
    fn send_close_notify(&self) -> LocalBoxFuture<'_, ()>;

    fn shut_down(&self, how: Shutdown);

    fn now(&self) -> Instant;

    fn sleep_until(&self, deadline: Instant) -> LocalBoxFuture<'static, ()>;

    /// Lets the shard poll its sockets, and run its other tasks.
    fn yield_now(&self) -> LocalBoxFuture<'static, ()>;
}

pub struct Channel {
    socket: Socket,
    /// Its handshake is complete. Its own records, such as key updates, are sent with the next reply.
    tls: Option<Box<RefCell<ServerConnection>>>,
}

impl Channel {
    pub fn new(stream: TcpStream, tls: Option<ServerConnection>) -> io::Result<Self> {
        let tls = tls.map(|mut session| {
            // The caller bounds what is sent at once.
            session.set_buffer_limit(None);
            Box::new(RefCell::new(session))
        });
        Ok(Self { socket: Socket::adopt(stream)?, tls })
    }

    async fn read(&self, mut buffer: Vec<u8>) -> io::Result<Vec<u8>> {
        let Some(tls) = &self.tls else { return self.socket.receive(buffer).await };
        // The first request may have come along with the end of the handshake.
        let mut plain = Vec::new();
        let mut is_open = drain(&mut tls.borrow_mut(), &mut plain)?;
        while is_open && plain.is_empty() {
            buffer = self.socket.receive(buffer).await?;
            is_open = !buffer.is_empty() && decrypt(&mut tls.borrow_mut(), &buffer, &mut plain)?;
        }
        buffer.clear();
        buffer.append(&mut plain);
        Ok(buffer)
    }

    async fn write(&self, mut bytes: Vec<u8>) -> io::Result<Vec<u8>> {
        if let Some(tls) = &self.tls {
            encrypt(&mut tls.borrow_mut(), &mut bytes)?;
        }
        self.socket.send(bytes).await
    }
}

impl Io for Channel {
    fn receive(self: Rc<Self>, buffer: Vec<u8>) -> LocalBoxFuture<'static, io::Result<Vec<u8>>> {
        Box::pin(async move { self.read(buffer).await })
    }

    fn send(&self, bytes: Vec<u8>) -> LocalBoxFuture<'_, io::Result<Vec<u8>>> {
        Box::pin(self.write(bytes))
    }

    fn send_close_notify(&self) -> LocalBoxFuture<'_, ()> {
        Box::pin(async {
            if let Some(tls) = &self.tls {
                tls.borrow_mut().send_close_notify();
                _ = self.write(Vec::new()).await;
            }
        })
    }

    fn shut_down(&self, how: Shutdown) {
        self.socket.shut_down(how);
    }

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn sleep_until(&self, deadline: Instant) -> LocalBoxFuture<'static, ()> {
        Box::pin(runtime::sleep_until(deadline))
    }

    fn yield_now(&self) -> LocalBoxFuture<'static, ()> {
        Box::pin(runtime::yield_now())
    }
}

/// Appends to `plain`. False once the client has sent `close_notify`.
fn decrypt(session: &mut ServerConnection, mut records: &[u8], plain: &mut Vec<u8>) -> io::Result<bool> {
    while session.read_tls(&mut records)? > 0 {
        session.process_new_packets().map_err(io::Error::other)?;
        if !drain(session, plain)? {
            return Ok(false);
        } else if records.is_empty() {
            // Reading nothing would look like the end of the stream.
            return Ok(true);
        }
    }
    Ok(false)
}

fn drain(session: &mut ServerConnection, plain: &mut Vec<u8>) -> io::Result<bool> {
    match session.reader().read_to_end(plain) {
        Ok(_) => Ok(false),
        Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(true),
        Err(error) => Err(error),
    }
}

fn encrypt(session: &mut ServerConnection, bytes: &mut Vec<u8>) -> io::Result<()> {
    session.writer().write_all(bytes)?;
    bytes.clear();
    while session.wants_write() {
        session.write_tls(bytes)?;
    }
    Ok(())
}
