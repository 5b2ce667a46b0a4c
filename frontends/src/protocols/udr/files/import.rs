//! Loading lines that are each a `<req>` or a `<tx>`.

use std::sync::Arc;

use dialbook_domain::subscribers::Transaction;
use dialbook_engine::{KeySet, Procedure, Shard, Txn, Unwritable};

use crate::admission::Access;
use crate::admission::overload::{LoadState, SheddingClass};
use crate::bulk::{self, Cause, ImportBatch, Importer, Loaded};
use crate::codecs::udr_codes::Code;
use crate::codecs::xml;
use crate::protocols::udr::{Limits, Unreadable, parse};
use crate::registries::Subscribers;

/// What SOAP answers to a message that it can't read.
const UNREADABLE: u32 = 20;

pub async fn import(shard: &Shard, registry: &Arc<Subscribers>, batch: ImportBatch) -> Loaded {
    let limits = Limits { max_tx_requests: Limits::LONGEST_TX, may_write: batch.access == Access::Write };
    bulk::load(shard, &registry.lock, Requests { registry: registry.clone(), limits }, &batch).await
}

#[derive(Clone)]
struct Requests {
    registry: Arc<Subscribers>,
    limits: Limits,
}

enum LineError {
    Unreadable(Unreadable),
    Refused(Code),
}

impl From<Unwritable> for LineError {
    fn from(why: Unwritable) -> Self {
        Self::Refused(why.into())
    }
}

impl Requests {
    fn read(&self, line: &[u8]) -> Result<Transaction, Unreadable> {
        Ok(parse(&xml::decode(line)?, &self.registry.setup, self.limits)?.0)
    }
}

impl Importer for Requests {
    type Step = Transaction;
    type Error = LineError;

    fn parse(&mut self, line: &[u8]) -> Option<Result<Transaction, LineError>> {
        (!is_ignored(line)).then(|| match self.registry.provisioning.is_on() {
            true => self.read(line).map_err(LineError::Unreadable),
            false => Err(LineError::Refused(Code::Unavailable)),
        })
    }

    fn admit(&self, transaction: &Transaction, load_state: LoadState) -> Result<(), LineError> {
        load_state.admit(|| SheddingClass::update(transaction.may_grow())).map_err(|why| LineError::Refused(why.into()))
    }

    fn declare_keys(&self, transaction: &Transaction, key_set: &mut KeySet) {
        transaction.declare_keys(&self.registry.setup, key_set);
    }

    fn run(&self, transaction: &Transaction, txn: &mut Txn<'_>) -> Result<(), LineError> {
        transaction.run(&self.registry.setup, txn).map(drop).map_err(|failure| LineError::Refused(failure.cause.into()))
    }

    fn describe(&self, failure: LineError) -> Cause {
        match failure {
            LineError::Unreadable(why) => {
                Cause { code: UNREADABLE, name: "UNREADABLE".into(), reason: why.to_string() }
            }
            LineError::Refused(code) => {
                let (name, meaning) = code.described();
                Cause { code: code as u32, name: name.into(), reason: meaning.into() }
            }
        }
    }
}

/// A comment of either kind, or an XML declaration, with nothing after it.
fn is_ignored(line: &[u8]) -> bool {
    let line = line.trim_ascii();
    let is_only = |opening: &[u8], closing: &[u8]| {
        line.starts_with(opening)
            && memchr::memmem::find(line, closing).is_some_and(|at| at + closing.len() == line.len())
    };
    bulk::is_comment(line) || is_only(b"<!--", b"-->") || is_only(b"<?xml", b"?>")
}
