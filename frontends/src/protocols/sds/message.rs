//! A request as either interface hands it on, and what becomes of it.

use dialbook_domain::routing::{Outcome, Request, Settings};
use dialbook_engine::{KeySet, Procedure, Txn};

use super::codes::{Code, RequestError};
use super::vocabulary::Operation;
use crate::admission::overload::SheddingClass;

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
    /// The text of an invalid one, for the command log.
    pub ill_formed: Option<Box<[u8]>>,
}

#[derive(Debug, PartialEq)]
pub enum Body {
    /// For the three requests that start and end a transaction.
    Empty,
    Request(Request),
    Block(Vec<Message>),
    /// Not a request at all. This is reported before anything else.
    Unintelligible(RequestError),
    /// A known request with a fault, which is reported only if nothing else stands in its way.
    Invalid {
        failure: RequestError,
        /// Of a block, how many it holds.
        requests: usize,
    },
}

#[derive(Debug, PartialEq)]
pub enum Answer {
    Code(Code),
    /// The failure that is in the message's body.
    Invalid,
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
        if matches!(self.body, Body::Unintelligible(_) | Body::Invalid { .. }) {
            self.ill_formed = Some(text().into());
        }
        self
    }
}

impl Body {
    pub fn shedding_class(&self) -> SheddingClass {
        match self {
            Self::Request(request) if request.is_read() => SheddingClass::READ,
            Self::Request(request) if !request.may_grow() => SheddingClass::DELETE,
            _ => SheddingClass::update(self.may_grow()),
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

impl Procedure for Body {
    type Context = Settings;
    type Output = Answer;
    type Error = Answer;

    #[inline]
    fn declare_keys(&self, settings: &Settings, key_set: &mut KeySet) {
        match self {
            Self::Request(request) => request.declare_keys(settings, key_set),
            Self::Block(messages) => messages.iter().for_each(|message| message.body.declare_keys(settings, key_set)),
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
            Self::Unintelligible(_) | Self::Invalid { .. } => Err(Answer::Invalid),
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

impl From<RequestError> for Body {
    fn from(failure: RequestError) -> Self {
        Self::Invalid { failure, requests: 1 }
    }
}
