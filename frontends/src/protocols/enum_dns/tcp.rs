//! Queries over TCP, each after its length (RFC 7766).

use std::convert::Infallible;
use std::mem;
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{Executed, Unwritable};

use super::answer::Answer;
use super::{Exchange, Transport, Zone};
use crate::base::{Follower, Live};
use crate::registries::write_transaction::WriteTransaction;
use crate::session::{self, Conditions, Driver, Encoded, Fallback, Request};
use crate::transport::ListenerSettings;

const DEFAULT_IDLE_TIMEOUT_S: u32 = 30;

pub struct Service {
    pub zone: Zone,
    pub listener: Live<ListenerSettings>,
}

impl session::Service for Service {
    type Session = Session;

    const DEFAULT_MAX_CONNECTIONS: usize = 256;

    fn open(self: Arc<Self>, _: Conditions) -> Session {
        Session { zone: self.zone.clone(), listener: self.listener.follow(), taken: 0, spare: Vec::new() }
    }
}

pub struct Session {
    zone: Zone,
    listener: Follower<ListenerSettings>,
    /// How much of the input has been decoded.
    taken: usize,
    /// Kept for their buffers.
    spare: Vec<Exchange>,
}

/// The server failure that takes the place of an answer.
pub struct Failure(Answer);

impl Fallback for Failure {
    fn encode(&self, _: Unwritable, out: &mut Vec<u8>) {
        put_message(out, self.0.bytes());
    }
}

impl session::Session for Session {
    type Procedure = Exchange;
    type Ticket<'input> = ();
    type Command<'input> = Infallible;
    type Fallback = Failure;
    type Writes = Box<WriteTransaction>;

    fn refresh(&mut self, _: &mut [u8], _: &Driver<Self>) {
        self.listener.refresh();
        self.zone.refresh();
    }

    #[inline]
    fn decode<'input>(&mut self, input: &'input [u8], driver: &mut Driver<Self>) -> Option<Request<'input, Self>> {
        loop {
            let (length, rest) = input[self.taken..].split_first_chunk()?;
            let message = rest.get(..u16::from_be_bytes(*length).into())?;
            self.taken += length.len() + message.len();
            let mut exchange = self.spare.pop().unwrap_or_default();
            exchange.read(&self.zone, message, Transport::Tcp, true, driver.durable_level() as u32);
            if !exchange.answer().bytes().is_empty() {
                return Some(Request::Batched(exchange, ()));
            }
            // A message that is not a query gets no answer, and does not reset the idle timer.
            driver.replies.tally.answered(1);
            self.spare.push(exchange);
        }
    }

    fn compact(&mut self, input: &mut Vec<u8>, _: &mut Driver<Self>) {
        input.drain(..mem::take(&mut self.taken));
    }

    fn context(&mut self, _: &Exchange) -> &Zone {
        &self.zone
    }

    #[inline]
    fn encode(
        &mut self,
        exchange: &mut Exchange,
        (): &mut (),
        executed: &mut Executed<Exchange>,
        driver: &mut Driver<Self>,
    ) -> Encoded {
        if executed.result.is_err() {
            exchange.fail();
        }
        let answer = &*exchange.answer();
        let fallback = || Failure(answer.as_failure());
        driver.replies.reply(u32::from(!answer.is_success()), |out| put_message(out, answer.bytes()), fallback);
        self.spare.push(mem::take(exchange));
        Encoded::Done
    }

    fn idle_timeout(&self) -> Option<Duration> {
        self.listener.idle_timeout_or(DEFAULT_IDLE_TIMEOUT_S)
    }
}

fn put_message(out: &mut Vec<u8>, message: &[u8]) {
    out.extend((message.len() as u16).to_be_bytes());
    out.extend_from_slice(message);
}
