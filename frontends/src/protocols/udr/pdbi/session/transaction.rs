//! Explicit transactions.

use dialbook_domain::subscribers::tables;
use dialbook_engine::Shard;

use super::{Driver, Session};
use crate::admission::Access;
use crate::codecs::pdbi::Iid;
use crate::protocols::udr::pdbi::error::RequestError;
use crate::protocols::udr::pdbi::optimistic::OptimisticTransaction;
use crate::protocols::udr::pdbi::reply::Replies;
use crate::protocols::udr::pdbi::request::Step;
use crate::registries::transaction::Transaction;
use crate::session::pdbi::{TransactionError, TransactionVerb};

impl Session {
    pub(super) async fn transact(
        &self,
        iid: Iid,
        verb: TransactionVerb,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        let (registry, lifetime) = (&self.service.registry, self.settings.transaction_lifetime);
        let check_writable = |driver: &Driver| self.check_writable(driver);
        let ended = self.client.transact(verb, &registry.lock, &tables::ALL, lifetime, check_writable, driver).await?;
        let Some(writes) = ended else { return self.done(iid, driver) };
        driver.check_draft()?;
        driver.run_in_transaction(async |shard, _| writes.commit(shard, &registry.setup).await).await?;
        driver.replies.tally.committed(Some(driver.level_seen()));
        self.replies(driver).written(iid);
        Ok(())
    }

    pub(super) async fn step_in_transaction(&self, step: Step, driver: &mut Driver) -> Result<(), RequestError> {
        if !driver.transaction.is_open() {
            return Err(TransactionError::NoneOpen.into());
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
