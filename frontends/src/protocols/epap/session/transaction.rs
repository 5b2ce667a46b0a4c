//! Explicit transactions.

use dialbook_domain::portability::{Found, Update, tables};
use dialbook_engine::Shard;

use super::{Driver, Session};
use crate::codecs::pdbi::Iid;
use crate::protocols::epap::admission::Step;
use crate::protocols::epap::error::{Code, RequestError};
use crate::registries::write_transaction::WriteTransaction;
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

    pub(super) async fn run_in(
        &self,
        writes: &mut WriteTransaction,
        steps: &[Step],
        shard: &Shard,
    ) -> Vec<Result<Found, RequestError>> {
        writes.draft.start_batch(shard, steps.iter(), &self.admission).await;
        let (mut upcoming, mut results) = (steps.iter(), Vec::with_capacity(steps.len()));
        while let Some(step) = upcoming.next() {
            let size = writes.size + weight(step);
            if size > MAX_UPDATES {
                results.push(Err(Code::TxnTooBig.into()));
                continue;
            }
            let result = writes.draft.fetch_and_run(shard, step, upcoming.clone(), &self.admission).await;
            if results.push_mut(result).is_ok() {
                writes.size = size;
            }
        }
        results
    }
}

/// What a step that succeeds adds to its transaction's size.
fn weight(step: &Step) -> usize {
    match step {
        Step::Lookup(_) => 0,
        Step::Update(Update::EnterImsi { dns, .. }) if !dns.is_empty() => 2,
        Step::Update(_) => 1,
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
