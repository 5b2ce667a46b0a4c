//! Explicit transactions.

use std::time::Duration;

use dialbook_domain::subscribers::tables;
use dialbook_engine::{Shard, Unwritable};

use super::{Driver, Session};
use crate::admission::Access;
use crate::codecs::pdbi::Iid;
use crate::protocols::udr::pdbi::error::RequestError;
use crate::protocols::udr::pdbi::optimistic::OptimisticTransaction;
use crate::protocols::udr::pdbi::reply::Replies;
use crate::protocols::udr::pdbi::request::Step;
use crate::registries::transaction::Transaction;
use crate::registries::write_lock::{Holder, Purpose};

impl Session {
    pub(super) async fn begin(
        &self,
        iid: Iid,
        id: u64,
        access: Access,
        timeout: Duration,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        match (&driver.transaction, access) {
            (Transaction::Read | Transaction::Write(_), _) => return Err(RequestError::ActiveTxn),
            (_, Access::Read) => driver.transaction = Transaction::Read,
            (_, Access::Write) => {
                self.check_writable(driver)?;
                let holder = Holder { connection: id, address: driver.conditions.client.address };
                let guard = driver
                    .lock(self.admission.lock.lock(), Purpose::Transaction(holder), timeout)
                    .await
                    .map_err(RequestError::Locked)?;
                let lifetime = self.settings.transaction_lifetime;
                driver.begin(guard, &tables::ALL, lifetime).await?;
            }
        }
        self.done(iid, driver)
    }

    pub(super) async fn end(&self, iid: Iid, driver: &mut Driver) -> Result<(), RequestError> {
        let writing = match driver.transaction.take() {
            Transaction::Write(writing) => writing,
            Transaction::Read => return self.done(iid, driver),
            Transaction::None | Transaction::Expired => return Err(RequestError::NoActiveTxn),
        };
        // New settings may have taken the right away since it began.
        self.check_writable(driver)?;
        driver.check_draft()?;
        driver.consult(async |shard, _| writing.commit(shard, &self.service.registry.setup).await).await?;
        driver.replies.tally.committed(Some(driver.level_seen()));
        self.replies(driver).written(iid);
        Ok(())
    }

    pub(super) fn abort(&self, iid: Iid, driver: &mut Driver) -> Result<(), RequestError> {
        if !driver.transaction.take().is_open() {
            return Err(RequestError::NoActiveTxn);
        }
        driver.replies.tally.aborted();
        self.done(iid, driver)
    }

    /// Also finds the reason why a step could not join the batch.
    pub(super) async fn step_in_transaction(&self, step: Step, driver: &mut Driver) -> Result<(), RequestError> {
        if step.writes() && matches!(driver.transaction, Transaction::Write(_)) {
            self.check_writable(driver)?;
        }
        match driver.transaction {
            _ if step.timeout.is_some() && !self.is_single_mode => {
                return Err(RequestError::BadArgs("timeout needs txnmode single"));
            }
            Transaction::Write(_) => {}
            Transaction::Read => return Err(RequestError::WriteInReadTxn),
            // It was not writable a moment ago, even if the server has become active since.
            _ if self.is_single_mode => return self.check_writable(driver).and(Err(Unwritable::Standby.into())),
            _ => return Err(RequestError::NoActiveTxn),
        }
        let (setup, max_size) = (&self.service.registry.setup, self.settings.max_transaction_size);
        let run = async |shard: &Shard, open: &mut Transaction<OptimisticTransaction>| {
            let Transaction::Write(writing) = open else { unreachable!("it was open a moment ago") };
            match writing.run(shard, step.transaction, setup, max_size).await {
                Ok((level, _)) => (level, Ok(())),
                Err(failure) => (0, Err(failure)),
            }
        };
        driver.consult(run).await?;
        if let Transaction::Write(writing) = &driver.transaction {
            let mut replies = Replies { style: &self.style, out: &mut driver.replies };
            replies.step(step.iid, step.asked_by.as_ref(), writing.last_result());
        }
        Ok(())
    }

    pub(super) fn check_writable(&self, driver: &Driver) -> Result<(), RequestError> {
        match driver.conditions.client.access {
            _ if !self.service.registry.provisioning.is_on() => Err(RequestError::ProvisioningOff),
            Access::Read => Err(RequestError::NoWritePermission),
            Access::Write => driver.bar().map_or(Ok(()), |why| Err(why.into())),
        }
    }
}
