//! A query as a procedure, which writes its answer in place.

use std::cell::RefCell;

use dialbook_domain::network::Directory;
use dialbook_engine::{KeySet, Level, Procedure, Txn, Unwritable};

use super::answer::{Answer, IS_ANSWER, OPCODE, Status};
use super::query::Query;
use super::zone::{Question, Subject};
use super::{Transport, Zone};
use crate::session::DatagramHandler;

/// A query, and its answer. Running it writes the answer, from the start each time.
#[derive(Default)]
pub struct Exchange {
    /// `None` if the answer needs nothing more.
    question: Option<Question>,
    answer: RefCell<Answer>,
}

impl Exchange {
    /// A message that is not a query gets no answer, so that two servers can't be made to answer each other in a loop.
    #[inline]
    pub fn read(&mut self, zone: &Zone, message: &[u8], transport: Transport, is_allowed: bool, serial: u32) {
        let answer = self.answer.get_mut();
        self.question = None;
        let Some(header) = message.first_chunk().filter(|header| header[2] & IS_ANSWER == 0) else {
            return answer.clear();
        };
        let query = Query::parse(message);
        answer.start(header, query.as_ref(), transport);
        let question = match query {
            _ if !is_allowed => Err(Status::Refused),
            _ if header[2] & OPCODE != 0 => Err(Status::NotImplemented),
            Some(query) => zone.question(&query, serial),
            None => Err(Status::Malformed),
        };
        self.question = question.inspect_err(|&status| answer.finish(status)).ok();
    }

    #[inline]
    pub(super) fn answer(&mut self) -> &mut Answer {
        self.answer.get_mut()
    }

    /// Answers SERVFAIL, unless the answer needed no data.
    pub(super) fn fail(&mut self) {
        if self.question.is_some() {
            *self.answer() = self.answer().as_failure();
        }
    }
}

impl Procedure for Exchange {
    type Context = Zone;
    type Output = ();
    type Error = Unwritable;

    #[inline]
    fn declare_keys(&self, _: &Zone, key_set: &mut KeySet) {
        if let Some(Question { subject: Subject::Number(number), .. }) = self.question {
            Directory::declare_number_keys(number, key_set);
        }
    }

    #[inline]
    fn run(&self, zone: &Zone, txn: &mut Txn<'_>) -> Result<(), Unwritable> {
        if let Some(question) = self.question {
            let answer = &mut self.answer.borrow_mut();
            answer.restart();
            zone.answer(txn, question, answer);
        }
        Ok(())
    }
}

impl DatagramHandler for Zone {
    type Exchange = Exchange;

    fn refresh(&mut self) {
        Zone::refresh(self);
    }

    #[inline]
    fn decode(&self, exchange: &mut Exchange, datagram: &[u8], is_allowed: bool, durable_level: Level) {
        exchange.read(self, datagram, Transport::Udp, is_allowed, durable_level as u32);
    }

    fn refuse(exchange: &mut Exchange, _: Unwritable) {
        exchange.fail();
    }

    #[inline]
    fn is_success(exchange: &mut Exchange) -> bool {
        exchange.answer().is_success()
    }

    #[inline]
    fn answer(exchange: &mut Exchange) -> &[u8] {
        exchange.answer().bytes()
    }
}
