//! A request as either interface hands it on, and what becomes of it.

use dialbook_domain::routing::{Outcome, Request, Settings};
use dialbook_engine::{Footprint, Rule, Txn};

use super::codes::{Code, Failure};
use super::vocabulary::Operation;
use crate::overload::Demand;

#[derive(Debug, PartialEq)]
pub struct Message {
    /// `None` if it could not be told.
    pub operation: Option<Operation>,
    pub id: Option<u32>,
    /// The request as it was written, if the reply is to repeat it.
    pub echo: Option<Box<str>>,
    /// How long it may wait for the write lock.
    pub timeout_s: u16,
    pub body: Body,
    /// The text of one that has a flaw, for the command log.
    pub ill_formed: Option<Box<[u8]>>,
}

#[derive(Debug, PartialEq)]
pub enum Body {
    /// That of the three requests that start and end a transaction.
    Empty,
    Request(Request),
    Block(Vec<Message>),
    /// Not a request at all. This is reported before anything else.
    Unintelligible(Failure),
    /// A known request with a fault, which is reported only if nothing else stands in its way.
    Flawed {
        failure: Failure,
        /// Of a block, how many it holds.
        requests: usize,
    },
}

#[derive(Debug, PartialEq)]
pub enum Answer {
    Code(Code),
    /// The failure that is in the message's body.
    Flaw,
    Outcome(Outcome),
    /// One for each request up to the first that failed.
    Block(Vec<Answer>),
}

impl From<dialbook_engine::Unwritable> for Answer {
    fn from(why: dialbook_engine::Unwritable) -> Self {
        Self::Code(why.into())
    }
}

impl Message {
    pub fn new(operation: Option<Operation>, body: Body) -> Self {
        Self { operation, id: None, echo: None, timeout_s: 0, body, ill_formed: None }
    }

    #[inline]
    pub fn read_from<'a>(mut self, text: impl FnOnce() -> &'a [u8]) -> Self {
        if matches!(self.body, Body::Unintelligible(_) | Body::Flawed { .. }) {
            self.ill_formed = Some(text().into());
        }
        self
    }
}

impl Body {
    pub fn demand(&self) -> Demand {
        match self {
            Self::Request(request) if request.is_read() => Demand::READ,
            Self::Request(request) if !request.may_grow() => Demand::DELETE,
            _ => Demand::update(self.may_grow()),
        }
    }

    fn may_grow(&self) -> bool {
        match self {
            Self::Request(request) => request.may_grow(),
            Self::Block(messages) => messages.iter().any(|message| message.body.may_grow()),
            _ => false,
        }
    }
}

impl Rule for Body {
    type Context = Settings;
    type Output = Answer;
    type Refusal = Answer;

    #[inline]
    fn announce(&self, settings: &Settings, footprint: &mut Footprint) {
        match self {
            Self::Request(request) => request.announce(settings, footprint),
            Self::Block(messages) => messages.iter().for_each(|message| message.body.announce(settings, footprint)),
            _ => {}
        }
    }

    #[inline]
    fn run(&self, settings: &Settings, txn: &mut Txn<'_>) -> Result<Answer, Answer> {
        match self {
            Self::Request(request) => {
                request.run(settings, txn).map(Answer::Outcome).map_err(|refusal| Answer::Code(refusal.into()))
            }
            Self::Block(messages) => run_block(messages, settings, txn),
            Self::Empty => Ok(Answer::Code(Code::Success)),
            Self::Unintelligible(_) | Self::Flawed { .. } => Err(Answer::Flaw),
        }
    }
}

fn run_block(messages: &[Message], settings: &Settings, txn: &mut Txn<'_>) -> Result<Answer, Answer> {
    let mut answers = Vec::with_capacity(messages.len());
    for message in messages {
        match message.body.run(settings, txn) {
            // A request that found nothing to change has left nothing to undo.
            Ok(answer) | Err(answer @ Answer::Code(Code::NoUpdates)) => answers.push(answer),
            Err(answer) => {
                answers.push(answer);
                return Err(Answer::Block(answers));
            }
        }
    }
    Ok(Answer::Block(answers))
}

impl From<Failure> for Body {
    fn from(failure: Failure) -> Self {
        Self::Flawed { failure, requests: 1 }
    }
}
