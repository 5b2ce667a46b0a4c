//! Loading lines that are each a `<req>` or a `<tx>`.

use std::sync::Arc;

use dialbook_domain::subscribers::Transaction;
use dialbook_engine::{Footprint, Rule, Shard, Txn, Unwritable};

use crate::files::{self, Cause, Delivery, Importer, Loaded};
use crate::net::Access;
use crate::overload::{Demand, Strain};
use crate::udr::{Code, Limits, Registry, Unreadable, parse};
use crate::xml;

/// What SOAP answers to a message that it can't read.
const UNREADABLE: u32 = 20;

pub async fn import(shard: &Shard, registry: &Arc<Registry>, batch: Delivery) -> Loaded {
    let limits = Limits { max_tx_requests: Limits::LONGEST_TX, may_write: batch.access == Access::Write };
    files::load(shard, &registry.lock, Requests { registry: registry.clone(), limits }, &batch).await
}

#[derive(Clone)]
struct Requests {
    registry: Arc<Registry>,
    limits: Limits,
}

enum Failure {
    Unreadable(Unreadable),
    Refused(Code),
}

impl From<Unwritable> for Failure {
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
    type Failure = Failure;

    fn parse(&mut self, line: &[u8]) -> Option<Result<Transaction, Failure>> {
        (!is_remark(line)).then(|| match self.registry.provisioning.is_on() {
            true => self.read(line).map_err(Failure::Unreadable),
            false => Err(Failure::Refused(Code::Unavailable)),
        })
    }

    fn admit(&self, transaction: &Transaction, strain: Strain) -> Result<(), Failure> {
        strain.admit(|| Demand::update(transaction.may_grow())).map_err(|why| Failure::Refused(why.into()))
    }

    fn announce(&self, transaction: &Transaction, footprint: &mut Footprint) {
        transaction.announce(&self.registry.setup, footprint);
    }

    fn run(&self, transaction: &Transaction, txn: &mut Txn<'_>) -> Result<(), Failure> {
        transaction.run(&self.registry.setup, txn).map(drop).map_err(|failure| Failure::Refused(failure.refusal.into()))
    }

    fn describe(&self, failure: Failure) -> Cause {
        match failure {
            Failure::Unreadable(why) => Cause { code: UNREADABLE, name: "UNREADABLE".into(), reason: why.to_string() },
            Failure::Refused(code) => {
                let (name, meaning) = code.described();
                Cause { code: code as u32, name: name.into(), reason: meaning.into() }
            }
        }
    }
}

/// A comment of either kind, or an XML declaration, with nothing after it.
fn is_remark(line: &[u8]) -> bool {
    let line = line.trim_ascii();
    let is_only = |opening: &[u8], closing: &[u8]| {
        line.starts_with(opening)
            && memchr::memmem::find(line, closing).is_some_and(|at| at + closing.len() == line.len())
    };
    files::is_comment(line) || is_only(b"<!--", b"-->") || is_only(b"<?xml", b"?>")
}
