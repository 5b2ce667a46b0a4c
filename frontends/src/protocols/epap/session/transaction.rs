//! Explicit transactions.

use dialbook_domain::portability::{Lookup, Update, tables};

use super::{Driver, Session, reply_to_lookup};
use crate::codecs::pdbi::Iid;
use crate::protocols::epap::error::{Code, RequestError};
use crate::protocols::epap::request::Shape;
use crate::registries::transaction::Transaction;
use crate::session::pdbi::{NextStep, TransactionVerb};

const MAX_UPDATES: usize = 200;

impl Session {
    pub(super) async fn transact(
        &self,
        iid: Iid,
        verb: TransactionVerb,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        match verb.apply(driver) {
            NextStep::Succeed => self.done(iid, driver),
            NextStep::FailAlreadyOpen => Err(Code::ActiveTxn.into()),
            NextStep::FailNoneOpen => Err(Code::NoActiveTxn.into()),
            NextStep::BeginWrite { timeout } => {
                self.check_writable(driver)?;
                let connection = self.login.as_ref().ok_or(Code::NotConnected)?.id;
                let guard = driver.lock_for_transaction(&self.service.registry.lock, connection, timeout).await?;
                // There may have been a switchover meanwhile.
                self.check_writable(driver)?;
                driver.begin(guard, &tables::ALL, self.service.settings.get().transaction_lifetime).await?;
                self.done(iid, driver)
            }
            NextStep::Commit(writes) => {
                // A reload may have removed write access since it began.
                self.check_writable(driver)?;
                let level = driver.commit(writes).await?.ok_or(Code::NoUpdates)?;
                self.replies(driver).committed(iid, level);
                Ok(())
            }
        }
    }

    /// Also finds the reason why an update could not join a batch.
    pub(super) fn update_in_transaction(
        &mut self,
        iid: Iid,
        update: &Update,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        let writable = self.check_writable(driver);
        let writing = match &mut driver.transaction {
            Transaction::Write(writing) => writing,
            Transaction::Read => return Err(Code::WriteInReadTxn.into()),
            _ if !self.is_single_mode => return Err(Code::NoActiveTxn.into()),
            // It was not writable a moment ago, even if a switchover has made it so since.
            _ => return writable.and(Err(Code::StandbySide.into())),
        };
        writable?;
        let weight = if matches!(update, Update::EnterImsi { dns, .. } if !dns.is_empty()) { 2 } else { 1 };
        if writing.size + weight > MAX_UPDATES {
            return Err(Code::TxnTooBig.into());
        }
        writing.draft.run(update, &self.admission.settings)?;
        writing.size += weight;
        self.done(iid, driver)
    }

    pub(super) fn look_up_in_transaction(
        &mut self,
        iid: Iid,
        lookup: &Lookup,
        shape: Shape,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        let Transaction::Write(writing) = &mut driver.transaction else { return Err(Code::NoActiveTxn.into()) };
        let found = writing.draft.run(lookup, &self.admission.settings);
        reply_to_lookup(&mut self.replies(driver), iid, shape, &found);
        Ok(())
    }
}
