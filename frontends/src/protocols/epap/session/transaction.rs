//! Explicit transactions.

use std::time::Duration;

use dialbook_domain::portability::{Lookup, Update, tables};

use super::{Driver, Session, reply_to_lookup};
use crate::admission::Access;
use crate::codecs::pdbi::Iid;
use crate::protocols::epap::error::{Code, RequestError};
use crate::protocols::epap::request::Shape;
use crate::registries::transaction::Transaction;
use crate::registries::write_lock::{Holder, Purpose};

const MAX_UPDATES: usize = 200;

impl Session {
    pub(super) async fn begin(
        &mut self,
        iid: Iid,
        access: Access,
        timeout: Duration,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        if driver.transaction.is_open() {
            return Err(Code::ActiveTxn.into());
        }
        match access {
            Access::Read => driver.transaction = Transaction::Read,
            Access::Write => self.begin_writing(timeout, driver).await?,
        }
        self.done(iid, driver)
    }

    async fn begin_writing(&self, timeout: Duration, driver: &mut Driver) -> Result<(), RequestError> {
        self.check_writable(driver)?;
        let connection = self.login.as_ref().ok_or(Code::NotConnected)?.id;
        let holder = Holder { connection, address: driver.conditions.client.address };
        let guard = driver.lock(&self.service.registry.lock, Purpose::Transaction(holder), timeout).await?;
        // There may have been a switchover meanwhile.
        self.check_writable(driver)?;
        let lifetime = self.service.settings.get().transaction_lifetime;
        Ok(driver.begin(guard, &tables::ALL, lifetime).await?)
    }

    pub(super) async fn end(&mut self, iid: Iid, driver: &mut Driver) -> Result<(), RequestError> {
        let writing = match driver.transaction.take() {
            Transaction::Write(writing) => writing,
            Transaction::Read => return self.done(iid, driver),
            Transaction::None | Transaction::Expired => return Err(Code::NoActiveTxn.into()),
        };
        // New settings may have taken the right away since it began.
        self.check_writable(driver)?;
        let level = driver.commit(writing).await?.ok_or(Code::NoUpdates)?;
        self.replies(driver).committed(iid, level);
        Ok(())
    }

    pub(super) fn abort(&mut self, iid: Iid, driver: &mut Driver) -> Result<(), RequestError> {
        if !driver.transaction.take().is_open() {
            return Err(Code::NoActiveTxn.into());
        }
        driver.replies.tally.aborted();
        self.done(iid, driver)
    }

    /// Also finds the reason why an update could not join the run.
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
