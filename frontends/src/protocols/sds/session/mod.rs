//! One client's session, on either interface. Requests and blocks are batched.

mod transaction;

use std::time::Duration;

use dialbook_engine::{Executed, Level, Unwritable};

use super::accounting;
use super::admission::AdmissionContext;
use super::codes::Code;
use super::message::{Answer, Body, Message};
use super::vocabulary::Operation;
use super::wire::{Incoming, Wire};
use crate::registries::transaction::Transaction;
use crate::registries::write_lock::WritePermit;
use crate::registries::write_transaction::WriteTransaction;
use crate::session::{self, Encoded, Fallback, Request};

type Driver<W> = session::Driver<Session<W>>;

pub struct Session<W> {
    pub(super) wire: W,
    pub(super) admission: AdmissionContext,
    pub(super) idle_timeout: Option<Duration>,
}

/// What an error in the place of a reply needs to know of its request.
pub struct FallbackReply<W: Wire> {
    ticket: W::Ticket,
    operation: Option<Operation>,
    id: Option<u32>,
}

impl<W: Wire> Fallback for FallbackReply<W> {
    fn encode(&self, why: Unwritable, out: &mut Vec<u8>) {
        let message = Message { id: self.id, ..Message::new(self.operation, Body::Empty) };
        W::reply(out, self.ticket, &message, &why.into());
    }
}

/// `commit` is the level that the message has taken, if it has.
#[inline]
fn reply<W: Wire>(
    message: &Message,
    ticket: W::Ticket,
    answer: &Answer,
    commit: Option<Level>,
    driver: &mut Driver<W>,
) {
    let code = accounting::record(&mut driver.replies.tally, message, answer, commit);
    let fallback = || FallbackReply { ticket, operation: message.operation, id: message.id };
    driver.replies.reply(code, |out| W::reply(out, ticket, message, answer), fallback);
    driver.replies.log_reply(W::text_of);
}

#[inline]
fn can_be_batched(message: &Message, transaction: &Transaction) -> bool {
    match transaction {
        Transaction::None => !matches!(message.body, Body::Empty),
        Transaction::Write(_) => matches!(message.operation, Some(Operation::Routes(..))),
        Transaction::Read | Transaction::Expired => false,
    }
}

impl<W: Wire> session::Session for Session<W> {
    type Procedure = Message;
    type Ticket<'input> = W::Ticket;
    type Command<'input> = Incoming<W::Ticket>;
    type Fallback = FallbackReply<W>;
    type Writes = Box<WriteTransaction>;

    const BATCH_WEIGHT: usize = 256;

    #[inline]
    fn refresh(&mut self, _: &mut [u8], driver: &Driver<W>) {
        self.admission.refresh(
            driver.conditions.client.access,
            driver.conditions.load_state,
            driver.write_restriction(),
        );
    }

    #[inline]
    fn decode<'input>(&mut self, input: &'input [u8], driver: &mut Driver<W>) -> Option<Request<'input, Self>> {
        Some(match self.wire.next(input)? {
            Incoming::Message(message, ticket) if can_be_batched(&message, &driver.transaction) => {
                Request::Batched(message, ticket)
            }
            other => Request::Alone(other),
        })
    }

    fn compact(&mut self, input: &mut Vec<u8>, driver: &mut Driver<W>) {
        if !self.wire.compact(input) {
            driver.close();
        }
    }

    fn context(&mut self, _: &Message) -> &AdmissionContext {
        &self.admission
    }

    #[inline]
    async fn execute(&mut self, messages: &[Message], executed: &mut Vec<Executed<Message>>, driver: &mut Driver<W>) {
        if driver.transaction.is_writing() {
            driver.execute_in_transaction(executed, async |shard, it| self.run_in(it, messages, shard).await).await;
        } else {
            driver.execute(messages, &self.admission, executed).await;
        }
    }

    #[inline]
    fn encode(
        &mut self,
        message: &mut Message,
        ticket: &mut W::Ticket,
        executed: &mut Executed<Message>,
        driver: &mut Driver<W>,
    ) -> Encoded {
        let (Ok(answer) | Err(answer)) = &executed.result;
        reply(message, *ticket, answer, executed.level, driver);
        Encoded::Done
    }

    async fn perform(&mut self, incoming: Self::Command<'_>, driver: &mut Driver<W>) {
        match incoming {
            Incoming::Answered(reply) => driver.replies.verbatim(&reply),
            Incoming::Message(message, ticket) => {
                let mut commit = None;
                let (Ok(answer) | Err(answer)) = self.transact(&message, &mut commit, driver).await;
                reply(&message, ticket, &answer, commit, driver);
            }
        }
    }

    fn idle_timeout(&self) -> Option<Duration> {
        self.idle_timeout
    }

    #[inline]
    fn weight(message: &Message) -> usize {
        if let Body::Block(messages) = &message.body { messages.len().max(1) } else { 1 }
    }

    async fn wait_for_lock(
        &self,
        message: &Message,
        ticket: &Self::Ticket<'_>,
        driver: &mut Driver<W>,
    ) -> Option<WritePermit> {
        let permit = driver.write_permit(&self.admission.lock, Duration::from_secs(message.timeout_s.into())).await;
        permit.map_err(|_| reply(message, *ticket, &Answer::Code(Code::WriteUnavailable), None, driver)).ok()
    }
}
