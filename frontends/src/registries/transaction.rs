//! The state of a connection's explicit transaction.

use std::mem;
use std::time::Instant;

use crate::registries::write_transaction::WriteTransaction;

/// `W` is a [`WriteTransaction`], with whatever else a protocol keeps about it.
pub enum Transaction<W = Box<WriteTransaction>> {
    None,
    /// It holds nothing: each request sees the latest commit.
    Read,
    Write(W),
    /// A write transaction was rolled back for its age, and the client has yet to be told.
    Expired,
}

impl<W: AsRef<WriteTransaction>> Transaction<W> {
    pub fn is_open(&self) -> bool {
        matches!(self, Self::Read | Self::Write(_))
    }

    #[inline]
    pub fn is_writing(&self) -> bool {
        matches!(self, Self::Write(_))
    }

    /// Leaves none. Dropping what it returns is a rollback.
    pub fn take(&mut self) -> Self {
        mem::replace(self, Self::None)
    }

    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        if let Self::Write(writing) = self { writing.as_ref().deadline } else { None }
    }

    pub fn expire_if_due(&mut self, now: Instant) {
        if self.deadline().is_some_and(|deadline| deadline <= now) {
            *self = Self::Expired;
        }
    }

    /// True once for each transaction that has expired.
    pub fn take_expiry(&mut self) -> bool {
        matches!(self, Self::Expired) && matches!(self.take(), Self::Expired)
    }
}
