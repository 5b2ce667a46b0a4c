//! Explicit transactions.

use std::time::Duration;

use dialbook_domain::subscribers::{Refusal, tables};
use dialbook_engine::Unwritable;

use super::Session;
use crate::net::Access;
use crate::overlay::Overlay;
use crate::pdbi::Iid;
use crate::transaction::Transaction;
use crate::udr::pdbi::failure::Failure;
use crate::udr::pdbi::request::Step;
use crate::udr::pdbi::writing::Writing;
use crate::write_lock::{Holder, Purpose, WriteGuard};

impl Session<'_> {
    pub(super) async fn begin(&mut self, iid: Iid, id: u64, access: Access, timeout: Duration) -> Result<(), Failure> {
        self.transaction = match (&self.transaction, access) {
            (Transaction::Read | Transaction::Write(_), _) => return Err(Failure::ActiveTxn),
            (_, Access::Read) => Transaction::Read,
            (_, Access::Write) => {
                self.check_writable()?;
                let holder = Holder { connection: id, address: self.link.client.address };
                let guard = self.wait_for_lock(Purpose::Transaction(holder), timeout).await?;
                let lifetime = self.settings.transaction_lifetime;
                Transaction::Write(Writing::new(Overlay::open(self.shard, guard, &tables::ALL, lifetime).await))
            }
        };
        self.done(iid)
    }

    pub(super) async fn end(&mut self, iid: Iid) -> Result<(), Failure> {
        let writing = match self.transaction.take() {
            Transaction::Write(writing) => writing,
            Transaction::Read => return self.done(iid),
            Transaction::None | Transaction::Expired => return Err(Failure::NoActiveTxn),
        };
        // New settings may have taken the right away since it began.
        self.check_writable()?;
        let (level, outcome) = writing.commit(self.shard, &self.service.registry.setup).await;
        self.saw(level);
        outcome?;
        self.replies.ledger.committed(Some(level));
        self.replies.written(iid);
        Ok(())
    }

    pub(super) fn abort(&mut self, iid: Iid) -> Result<(), Failure> {
        if !self.transaction.take().is_open() {
            return Err(Failure::NoActiveTxn);
        }
        self.replies.ledger.aborted();
        self.done(iid)
    }

    /// Also finds the reason why a step could not join the run.
    pub(super) async fn step_in_transaction(&mut self, step: Step) -> Result<(), Failure> {
        if step.writes() && matches!(self.transaction, Transaction::Write(_)) {
            self.check_writable()?;
        }
        let writing = match &mut self.transaction {
            _ if step.timeout.is_some() && !self.is_single_mode => {
                Err(Failure::BadArgs("timeout needs txnmode single"))
            }
            Transaction::Write(writing) => Ok(writing),
            Transaction::Read => Err(Failure::WriteInReadTxn),
            // It was not writable a moment ago, even if the server has become active since.
            _ if self.is_single_mode => {
                self.check_writable().and(Err(Failure::Refused(Refusal::Unwritable(Unwritable::Standby))))
            }
            _ => Err(Failure::NoActiveTxn),
        }?;
        let (setup, max_size) = (&self.service.registry.setup, self.settings.max_transaction_size);
        let (level, result) = writing.run(self.shard, step.transaction, setup, max_size).await?;
        self.level = self.level.max(level);
        self.replies.step(step.iid, step.asked_by.as_ref(), result);
        Ok(())
    }

    pub(super) fn check_writable(&self) -> Result<(), Failure> {
        match self.link.client.access {
            _ if !self.service.registry.provisioning.is_on() => Err(Failure::ProvisioningOff),
            Access::Read => Err(Failure::NoWritePermission),
            Access::Write => self.shard.bar().map_or(Ok(()), |why| Err(Failure::Refused(Refusal::Unwritable(why)))),
        }
    }

    pub(super) async fn wait_for_lock(&mut self, purpose: Purpose, timeout: Duration) -> Result<WriteGuard, Failure> {
        self.link.reply(&mut self.replies.bytes, &mut self.replies.ledger, self.level);
        self.service.registry.lock.acquire(purpose, timeout, self.link.hung_up()).await.map_err(Failure::Locked)
    }
}
