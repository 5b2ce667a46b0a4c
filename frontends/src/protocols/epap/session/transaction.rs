//! Explicit transactions.

use dialbook_domain::portability::{Lookup, Update, tables};

use super::{Driver, Session, reply_to_lookup};
use crate::codecs::pdbi::Iid;
use crate::protocols::epap::error::{Code, RequestError};
use crate::protocols::epap::request::Shape;
use crate::registries::transaction::Transaction;
use crate::session::pdbi::{TransactionError, TransactionVerb};

const MAX_UPDATES: usize = 200;

impl Session {
    pub(super) async fn transact(
        &self,
        iid: Iid,
        verb: TransactionVerb,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        let (lock, lifetime) = (&self.service.registry.lock, self.service.settings.get().transaction_lifetime);
        let check_writable = |driver: &Driver| self.check_writable(driver);
        let ended = self.client.transact(verb, lock, &tables::ALL, lifetime, check_writable, driver).await?;
        let Some(writes) = ended else { return self.done(iid, driver) };
        let level = driver.commit(writes).await?.ok_or(Code::NoUpdates)?;
        self.replies(driver).committed(iid, level);
        Ok(())
    }

    pub(super) fn update_in_transaction(
        &mut self,
        iid: Iid,
        update: &Update,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        let Transaction::Write(writing) = &mut driver.transaction else { return Err(Code::NoActiveTxn.into()) };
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

impl From<TransactionError> for RequestError {
    fn from(error: TransactionError) -> Self {
        match error {
            TransactionError::NoneOpen => Code::NoActiveTxn.into(),
            TransactionError::AlreadyOpen => Code::ActiveTxn.into(),
            TransactionError::WriteInRead => Code::WriteInReadTxn.into(),
            TransactionError::TimeoutInNormalMode => Self::BadArgs("timeout needs txnmode single"),
        }
    }
}
