//! From the text of a request to what it asks for.

use std::time::Duration;

use dialbook_domain::subscribers::{Command, Key, Setup, Transaction};

use super::args::{Args, Read};
use super::error::RequestError;
use super::subscriptions::{FIELDS, KEYS, Subscriptions};
use crate::admission::Access;
use crate::admission::overload::SheddingClass;
use crate::codecs::pdbi::{Call, Iid, SyntaxError};
use crate::session::pdbi::TransactionVerb;

const MAX_IDLE_MINUTES: u32 = 44640;

pub enum Request {
    Connect(Options),
    Disconnect,
    Status,
    Transaction(TransactionVerb),
    Step(Step),
}

/// What `connect` chooses.
pub struct Options {
    pub is_single_mode: bool,
    pub end: u8,
    /// Zero is for ever, and `None` leaves it to the listener.
    pub idle_timeout: Option<Duration>,
}

/// A request about subscribers.
pub struct Step {
    pub iid: Iid,
    pub transaction: Transaction,
    /// For a retrieval, the key that it asks by. `None` for a write.
    pub asked_by: Option<Key>,
    /// How long a write may wait for the lock, if the request says.
    pub timeout: Option<Duration>,
}

impl Step {
    pub fn writes(&self) -> bool {
        self.asked_by.is_none()
    }

    pub fn shedding_class(&self) -> SheddingClass {
        match self.transaction.0.last() {
            _ if !self.writes() => SheddingClass::READ,
            Some(Command::Create { .. }) => SheddingClass::INSERT,
            Some(Command::Delete(_)) => SheddingClass::DELETE,
            _ => SheddingClass::update(self.transaction.may_grow()),
        }
    }
}

pub struct Parsed {
    pub iid: Iid,
    pub is_connect: bool,
    /// Whether its verb is one that writes.
    pub is_update: bool,
    pub request: Read<Request>,
}

pub fn parse(text: &[u8], setup: &Setup, checks_sprn_type: bool) -> Parsed {
    let call = Call::new(text);
    let verb = call.verb.to_ascii_lowercase();
    let (iid, args) = Args::read(call);
    let only =
        |labels, repeatable| args.as_ref().map_err(|&error| RequestError::Syntax(error))?.only(labels, repeatable);
    let about =
        |labels, repeatable| only(labels, repeatable).map(|args| Subscriptions { iid, args, setup, checks_sprn_type });
    let request = match &verb[..] {
        b"ent_sub" => about(&[KEYS, FIELDS], Some("dn")).and_then(Subscriptions::enter).map(Request::Step),
        b"upd_sub" => about(&[KEYS, FIELDS], None).and_then(Subscriptions::update).map(Request::Step),
        b"dlt_sub" => about(&[KEYS], None).and_then(Subscriptions::delete).map(Request::Step),
        b"rtrv_sub" => about(&[KEYS, &["sp"]], None).and_then(Subscriptions::retrieve).map(Request::Step),
        b"connect" => only(&[&["version", "rspsize", "endchar", "idletimeout", "txnmode"]], None).and_then(connect),
        b"begin_txn" => only(&[&["type", "timeout"]], None).and_then(begin),
        b"end_txn" => only(&[], None).map(|_| Request::Transaction(TransactionVerb::End)),
        b"abort_txn" => only(&[], None).map(|_| Request::Transaction(TransactionVerb::Abort)),
        b"disconnect" => only(&[], None).map(|_| Request::Disconnect),
        b"status" => only(&[], None).map(|_| Request::Status),
        _ => Err(SyntaxError::UnknownVerb.into()),
    };
    Parsed {
        iid,
        is_connect: verb == b"connect",
        is_update: matches!(&verb[..], b"ent_sub" | b"upd_sub" | b"dlt_sub"),
        request,
    }
}

fn connect(args: &Args<'_>) -> Read<Request> {
    args.choice("version", &[("1.0", ())]).map_err(|_| RequestError::UnknownVersion)?;
    // Every reply is one record, so none is ever cut into segments of this size.
    args.quantity("rspsize", 1..=32)?;
    let idle_minutes = args.choice("idletimeout", &[("none", 0)]);
    let idle_minutes = idle_minutes.or_else(|_| args.quantity("idletimeout", 0..=MAX_IDLE_MINUTES))?;
    Ok(Request::Connect(Options {
        is_single_mode: args.choice("txnmode", &[("normal", false), ("single", true)])?.unwrap_or(false),
        end: args.choice("endchar", &[("null", 0), ("newline", b'\n')])?.unwrap_or(0),
        idle_timeout: idle_minutes.map(|minutes| Duration::from_mins(minutes.into())),
    }))
}

fn begin(args: &Args<'_>) -> Read<Request> {
    let access = args.choice("type", &[("read", Access::Read), ("write", Access::Write)])?;
    Ok(Request::Transaction(TransactionVerb::Begin {
        timeout: args.timeout()?.unwrap_or_default(),
        access: access.ok_or(RequestError::Missing("type"))?,
    }))
}
