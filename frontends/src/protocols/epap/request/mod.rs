//! From the text of a request to a command.

mod args;
mod control;
mod entities;
mod equipment;
mod label;
pub mod one_dn;
mod subscriptions;

use std::time::Duration;

use dialbook_domain::portability::{Lookup, RowKind, Search, Settings, Update};

use args::{Arg, Args};
pub use control::{ConnectionKind, Control, Options};
pub use label::Label;
use label::Labels;

use super::error::{Code, RequestError};
use super::keywords::Detail;
use super::prefixes::Prefixes;
use crate::codecs::pdbi::{Call, Iid, SyntaxError};

/// The most characters that `ent_sub` and `ent_eir` may have.
pub const MAX_ENTER_BYTES: usize = 247;

pub struct Request {
    pub iid: Iid,
    /// `None` if the verb is unknown.
    pub role: Option<Role>,
    pub command: Result<Command, RequestError>,
}

pub enum Command {
    /// With how long it may wait for the write lock, if the request says.
    Update(Update, Option<Duration>),
    Lookup(Lookup, Shape),
    /// With the most rows to give.
    Search(Box<Search>, Detail, usize),
    Control(Control),
}

/// How to show what a lookup finds.
#[derive(Clone, Copy)]
pub struct Shape {
    pub detail: Detail,
    /// What to count none of.
    pub kind: RowKind,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Connect,
    Update,
    Other,
}

#[derive(Clone, Copy)]
struct Verb {
    role: Role,
    labels: Labels,
    /// Those of the labels that may be given more than once.
    repeatable: Labels,
    max_bytes: usize,
    build: fn(&Args<'_>) -> Result<Command, RequestError>,
}

impl Verb {
    const fn new(role: Role, labels: Labels, build: fn(&Args<'_>) -> Result<Command, RequestError>) -> Self {
        Self { role, labels, repeatable: Labels::NONE, max_bytes: usize::MAX, build }
    }

    const fn repeating(self, label: Label) -> Self {
        Self { repeatable: Labels::of(&[label]), ..self }
    }

    const fn short(self) -> Self {
        Self { max_bytes: MAX_ENTER_BYTES, ..self }
    }

    #[inline(always)]
    fn named(name: &[u8]) -> Option<&'static Self> {
        Some(match name {
            b"ent_sub" => &subscriptions::ENTER,
            b"upd_sub" => &subscriptions::UPDATE,
            b"dlt_sub" => &subscriptions::DELETE,
            b"rtrv_sub" => &subscriptions::RETRIEVE,
            b"ent_entity" => &entities::ENTER,
            b"upd_entity" => &entities::UPDATE,
            b"dlt_entity" => &entities::DELETE,
            b"rtrv_entity" => &entities::RETRIEVE,
            b"ent_eir" => &equipment::ENTER,
            b"upd_eir" => &equipment::UPDATE,
            b"dlt_eir" => &equipment::DELETE,
            b"rtrv_eir" => &equipment::RETRIEVE,
            b"connect" => &control::CONNECT,
            b"disconnect" => &control::DISCONNECT,
            b"begin_txn" => &control::BEGIN,
            b"end_txn" => &control::END,
            b"abort_txn" => &control::ABORT,
            b"status" => &control::STATUS,
            b"dump_conn" => &control::DUMP_CONNECTIONS,
            b"switchover" => &control::SWITCHOVER,
            b"rtrv_dsmrpt" => &control::CARD_REPORT,
            b"rtrv_dsmlist" => &control::CARD_LIST,
            _ => return None,
        })
    }

    #[inline(always)]
    fn read(&self, mut call: Call<'_>, bytes: usize, prefixes: Prefixes) -> Result<Command, RequestError> {
        let mut args = Args::new();
        while let Some((label, value)) = call.parameter()? {
            let label = Label::named(label).filter(|&it| self.labels.has(it)).ok_or(SyntaxError::UnknownParameter)?;
            args.add(Arg::new(label, value, &prefixes), self.repeatable)?;
        }
        if bytes > self.max_bytes { Err(Code::CommandLengthExceeded.into()) } else { (self.build)(&args) }
    }
}

/// `text` must be in lower case. Nothing in this dialect minds case, so callers fold whole buffers at once.
#[inline(always)]
pub fn parse(text: &[u8], settings: &Settings) -> Request {
    let call = Call::new(text);
    let (iid, verb) = (call.iid, Verb::named(call.verb));
    let command = match verb {
        Some(verb) => verb.read(call, text.len(), Prefixes::of(settings)),
        None => Err(SyntaxError::UnknownVerb.into()),
    };
    Request { iid, role: verb.map(|verb| verb.role), command }
}
