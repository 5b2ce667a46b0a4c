//! Transactions that a client starts and ends.

use std::mem;
use std::time::Duration;

use dialbook_domain::routing::tables;
use dialbook_engine::Level;

use super::{Driver, Session};
use crate::protocols::sds::admission::TransactionState;
use crate::protocols::sds::codes::Code;
use crate::protocols::sds::message::{Answer, Message};
use crate::protocols::sds::vocabulary::Operation;
use crate::protocols::sds::wire::Wire;
use crate::registries::transaction::Transaction;

impl<W: Wire> Session<W> {
    /// Answers a message that starts or ends a transaction, or that comes while there is one. One that commits
    /// leaves its level in `commit`.
    pub(super) async fn transact(
        &mut self,
        message: &Message,
        commit: &mut Option<Level>,
        driver: &mut Driver<W>,
    ) -> Result<Answer, Answer> {
        let transaction_state = transaction_state(message.operation, &mut driver.transaction);
        let checked = self.admission.check(message, transaction_state);
        if checked == Err(Answer::Code(Code::TransactionTimedOut)) {
            driver.transaction = Transaction::None;
        }
        checked?;
        let ending = match (message.operation, &mut driver.transaction) {
            (Some(Operation::Routes(..)), Transaction::Write(writes)) => {
                return writes.draft.run(&message.body, &self.admission.settings);
            }
            (Some(Operation::Start), Transaction::Write(_)) => Err(Code::ActiveTransaction),
            (Some(Operation::Start), _) => self.start(message.timeout_s, driver).await,
            (operation, _) => end(operation == Some(Operation::Commit), driver).await.map(|level| *commit = level),
        };
        Ok(Answer::Code(ending.err().unwrap_or(Code::Success)))
    }

    async fn start(&self, timeout_s: u16, driver: &mut Driver<W>) -> Result<(), Code> {
        let guard =
            driver.lock_for_transaction(self.admission.lock.lock(), 0, Duration::from_secs(timeout_s.into())).await;
        let lifetime = Duration::from_secs(self.admission.settings.transaction_lifetime.into());
        Ok(driver.begin(guard.map_err(|_| Code::WriteUnavailable)?, &tables::ALL, lifetime).await?)
    }
}

/// The transaction's state before a request. One about routes counts towards its size, whatever then becomes of it.
fn transaction_state(operation: Option<Operation>, transaction: &mut Transaction) -> TransactionState {
    match transaction {
        Transaction::None | Transaction::Read => TransactionState::Outside,
        Transaction::Expired => TransactionState::Expired,
        Transaction::Write(writes) => {
            let size = writes.size + usize::from(matches!(operation, Some(Operation::Routes(..))));
            TransactionState::Inside(mem::replace(&mut writes.size, size))
        }
    }
}

async fn end<W: Wire>(commits: bool, driver: &mut Driver<W>) -> Result<Option<Level>, Code> {
    match driver.transaction.take() {
        Transaction::Write(writes) if commits => Ok(driver.commit(writes).await?),
        Transaction::Write(_) => Ok(None),
        _ => Err(Code::NoActiveTransaction),
    }
}
