//! Explicit transactions.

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
use crate::session::pdbi::{NextStep, TransactionVerb};

impl Session {
    pub(super) async fn transact(
        &self,
        iid: Iid,
        verb: TransactionVerb,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        match verb.apply(driver) {
            NextStep::Succeed => self.done(iid, driver),
            NextStep::FailAlreadyOpen => Err(RequestError::ActiveTxn),
            NextStep::FailNoneOpen => Err(RequestError::NoActiveTxn),
            NextStep::BeginWrite { timeout } => {
                self.check_writable(driver)?;
                let connection = self.login.as_ref().ok_or(RequestError::NotConnected)?.id;
                let guard = driver.lock_for_transaction(&self.service.registry.lock, connection, timeout).await;
                driver
                    .begin(guard.map_err(RequestError::Locked)?, &tables::ALL, self.settings.transaction_lifetime)
                    .await?;
                self.done(iid, driver)
            }
            NextStep::Commit(writes) => {
                // A reload may have removed write access since it began.
                self.check_writable(driver)?;
                driver.check_draft()?;
                driver
                    .run_in_transaction(async |shard, _| writes.commit(shard, &self.service.registry.setup).await)
                    .await?;
                driver.replies.tally.committed(Some(driver.level_seen()));
                self.replies(driver).written(iid);
                Ok(())
            }
        }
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
        driver.run_in_transaction(run).await?;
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
            Access::Write => driver.write_restriction().map_or(Ok(()), |why| Err(why.into())),
        }
    }
}
