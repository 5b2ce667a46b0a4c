//! What the sessions of both PDBI dialects do alike: the rules of transactions, and writing a reply.

use std::sync::Arc;
use std::time::{Duration, Instant};

use dialbook_engine::{TableId, Unwritable};

use super::{Driver, Fallback, Login, Replies, Session};
use crate::admission::Access;
use crate::codecs::pdbi::{Items, ReplyHead};
use crate::registries::transaction::Transaction;
use crate::registries::write_lock::{Holder, WriteLock};

#[derive(Clone, Copy)]
pub enum TransactionVerb {
    Begin { access: Access, timeout: Duration },
    End,
    Abort,
}

impl TransactionVerb {
    /// Whether it belongs in the command log.
    pub fn is_change<W>(self, transaction: &Transaction<W>) -> bool {
        match self {
            Self::Begin { access, .. } => access == Access::Write,
            Self::End | Self::Abort => !matches!(transaction, Transaction::Read),
        }
    }
}

/// A request does not fit the connection's transaction or its mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransactionError {
    NoneOpen,
    AlreadyOpen,
    WriteInRead,
    TimeoutInNormalMode,
}

/// What `connect` sets.
#[derive(Default)]
pub struct ClientState {
    pub login: Option<Login>,
    pub is_single_mode: bool,
    pub idle_timeout: Option<Duration>,
    /// When it is closed if it has not connected.
    pub connect_by: Option<Instant>,
}

impl ClientState {
    /// Whether a request about data may run, with the connection's transaction as it is.
    #[inline]
    pub fn admit<W>(&self, open: &Transaction<W>, writes: bool, has_timeout: bool) -> Result<(), TransactionError> {
        match open {
            _ if has_timeout && !self.is_single_mode => Err(TransactionError::TimeoutInNormalMode),
            Transaction::Read if writes => Err(TransactionError::WriteInRead),
            Transaction::Read | Transaction::Write(_) => Ok(()),
            Transaction::None if self.is_single_mode => Ok(()),
            Transaction::None | Transaction::Expired => Err(TransactionError::NoneOpen),
        }
    }

    /// Carries out a verb, up to the commit: a write transaction that it ends is returned for the dialect to commit.
    /// `check_writable` is asked at each step, since a reload or a switchover may come at any time.
    pub async fn transact<S: Session, E: From<TransactionError> + From<Holder> + From<Unwritable>>(
        &self,
        verb: TransactionVerb,
        lock: &Arc<WriteLock>,
        tables: &'static [TableId],
        lifetime: Duration,
        check_writable: impl Fn(&Driver<S>) -> Result<(), E>,
        driver: &mut Driver<S>,
    ) -> Result<Option<S::Writes>, E> {
        use TransactionVerb::*;
        match (verb, driver.transaction.is_open()) {
            (Begin { .. }, true) => return Err(TransactionError::AlreadyOpen.into()),
            (End | Abort, false) => return Err(TransactionError::NoneOpen.into()),
            (Begin { access: Access::Read, .. }, _) => driver.transaction = Transaction::Read,
            (Begin { access: Access::Write, timeout }, _) => {
                check_writable(driver)?;
                let connection = self.login.as_ref().map_or(0, |login| login.id);
                let guard = driver.lock_for_transaction(lock, connection, timeout).await?;
                check_writable(driver)?;
                driver.begin(guard, tables, lifetime).await?;
            }
            (End, _) => {
                if let Transaction::Write(writes) = driver.transaction.take() {
                    return check_writable(driver).map(|()| Some(writes));
                }
            }
            (Abort, _) => {
                driver.transaction = Transaction::None;
                driver.replies.tally.aborted();
            }
        }
        Ok(None)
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
