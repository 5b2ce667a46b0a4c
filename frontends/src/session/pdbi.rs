//! What the sessions of both PDBI dialects do alike: the transaction verbs, and writing a reply.

use std::time::Duration;

use dialbook_engine::Unwritable;

use super::{Driver, Fallback, Replies, Session};
use crate::admission::Access;
use crate::codecs::pdbi::{Items, ReplyHead};
use crate::registries::transaction::Transaction;

#[derive(Clone, Copy)]
pub enum TransactionVerb {
    Begin { access: Access, timeout: Duration },
    End,
    Abort,
}

/// What a [`TransactionVerb`] leaves for the dialect to do.
pub enum NextStep<W> {
    Succeed,
    FailAlreadyOpen,
    FailNoneOpen,
    BeginWrite { timeout: Duration },
    Commit(W),
}

impl TransactionVerb {
    /// Whether it belongs in the command log.
    pub fn is_change<W>(self, transaction: &Transaction<W>) -> bool {
        match self {
            Self::Begin { access, .. } => access == Access::Write,
            Self::End | Self::Abort => !matches!(transaction, Transaction::Read),
        }
    }

    pub fn apply<S: Session>(self, driver: &mut Driver<S>) -> NextStep<S::Writes> {
        match (self, driver.transaction.is_open()) {
            (Self::Begin { .. }, true) => return NextStep::FailAlreadyOpen,
            (Self::End | Self::Abort, false) => return NextStep::FailNoneOpen,
            (Self::Begin { access: Access::Write, timeout }, _) => return NextStep::BeginWrite { timeout },
            (Self::Begin { access: Access::Read, .. }, _) => driver.transaction = Transaction::Read,
            (Self::End, _) => {
                if let Transaction::Write(writes) = driver.transaction.take() {
                    return NextStep::Commit(writes);
                }
            }
            (Self::Abort, _) => {
                driver.transaction = Transaction::None;
                driver.replies.tally.aborted();
            }
        }
        NextStep::Succeed
    }
}

impl Replies<ReplyHead> {
    /// Writes a request's last reply, and logs it without its terminator.
    #[inline(always)]
    pub fn pdbi_reply(&mut self, head: ReplyHead, code: u16, data: impl FnOnce(&mut Items<'_>)) {
        self.reply(u32::from(code), |out| head.write(code, out, data), || head);
        self.log_reply(|text| &text[..text.len() - 1]);
    }
}

impl Fallback for ReplyHead {
    fn encode(&self, why: Unwritable, out: &mut Vec<u8>) {
        self.write_withdrawn(why, out);
    }
}
