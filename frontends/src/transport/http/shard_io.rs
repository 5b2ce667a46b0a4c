//! hyper's executor and I/O traits on a shard. hyper lends its buffers and [`Io`] must own them, so bytes are copied.

use std::io;
use std::mem::take;
use std::net::Shutdown;
use std::pin::Pin;
use std::rc::Rc;
use std::task::{Context, Poll, ready};

use dialbook_engine::runtime;
use futures_util::FutureExt;
use futures_util::future::LocalBoxFuture;
use hyper::rt::{Executor, Read, ReadBufCursor, Write};

use crate::transport::Io;

/// The most that is received or sent at once. After receiving this much, a connection yields to the shard's other tasks.
const BUFFER_BYTES: usize = 16 << 10;

#[derive(Clone)]
pub struct ShardExecutor;

impl<F: Future<Output = ()> + 'static> Executor<F> for ShardExecutor {
    fn execute(&self, task: F) {
        runtime::spawn(task);
    }
}

/// A receive or a send that is under way, and hands its buffer back.
type Transfer = LocalBoxFuture<'static, io::Result<Vec<u8>>>;

pub struct ShardIo {
    io: Rc<dyn Io>,
    input: Vec<u8>,
    /// How much of the input hyper has taken.
    consumed: usize,
    received_since_yield: usize,
    receiving: Option<Transfer>,
    output: Vec<u8>,
    sending: Option<Transfer>,
    is_shut_down: bool,
}

impl ShardIo {
    pub fn new(io: Rc<dyn Io>) -> Self {
        Self {
            io,
            input: Vec::with_capacity(BUFFER_BYTES),
            consumed: 0,
            received_since_yield: 0,
            receiving: None,
            output: Vec::new(),
            sending: None,
            is_shut_down: false,
        }
    }

    fn poll_receive(&mut self, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        let receiving = self.receiving.get_or_insert_with(|| {
            self.consumed = 0;
            let receive = self.io.clone().receive(take(&mut self.input));
            if self.received_since_yield < BUFFER_BYTES {
                return receive;
            }
            self.received_since_yield = 0;
            self.io.yield_now().then(|()| receive).boxed_local()
        });
        let received = ready!(receiving.poll_unpin(context));
        self.receiving = None;
        self.input = received?;
        self.received_since_yield += self.input.len();
        Poll::Ready(Ok(()))
    }
}

impl Read for ShardIo {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        mut buffer: ReadBufCursor<'_>,
    ) -> Poll<io::Result<()>> {
        if self.consumed == self.input.len() {
            ready!(self.poll_receive(context))?;
        }
        let rest = &self.input[self.consumed..];
        let length = rest.len().min(buffer.remaining());
        buffer.put_slice(&rest[..length]);
        self.consumed += length;
        Poll::Ready(Ok(()))
    }
}

impl Write for ShardIo {
    fn poll_write(mut self: Pin<&mut Self>, context: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        ready!(self.as_mut().poll_flush(context))?;
        let (io, mut output, length) = (self.io.clone(), take(&mut self.output), bytes.len().min(BUFFER_BYTES));
        output.clear();
        output.extend_from_slice(&bytes[..length]);
        self.sending = Some(Box::pin(async move { io.send(output).await }));
        Poll::Ready(Ok(length))
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        if let Some(sending) = &mut self.sending {
            let sent = ready!(sending.poll_unpin(context));
            self.sending = None;
            self.output = sent?;
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.as_mut().poll_flush(context))?;
        if !self.is_shut_down {
            let io = self.io.clone();
            self.is_shut_down = true;
            self.sending = Some(Box::pin(async move {
                io.send_close_notify().await;
                io.shut_down(Shutdown::Write);
                Ok(Vec::new())
            }));
        }
        self.poll_flush(context)
    }
}
