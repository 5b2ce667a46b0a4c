//! Transactions that a client starts and ends.

use std::time::Duration;

use dialbook_domain::routing::tables;
use dialbook_engine::{Level, Shard};

use super::{Driver, Session};
use crate::protocols::sds::admission::TransactionState;
use crate::protocols::sds::codes::Code;
use crate::protocols::sds::message::{Answer, Message};
use crate::protocols::sds::vocabulary::Operation;
use crate::protocols::sds::wire::Wire;
use crate::registries::transaction::Transaction;
use crate::registries::write_transaction::WriteTransaction;

impl<W: Wire> Session<W> {
    /// Answers a message that starts or ends a transaction, or that does not fit its state. One that commits
    /// leaves its level in `commit`.
    pub(super) async fn transact(
        &mut self,
        message: &Message,
        commit: &mut Option<Level>,
        driver: &mut Driver<W>,
    ) -> Result<Answer, Answer> {
        let transaction_state = match &driver.transaction {
            Transaction::None | Transaction::Read => TransactionState::Outside,
            Transaction::Expired => TransactionState::Expired,
            Transaction::Write(writes) => TransactionState::Inside(writes.size),
        };
        let checked = self.admission.check(message, transaction_state);
        if checked == Err(Answer::Code(Code::TransactionTimedOut)) {
            driver.transaction = Transaction::None;
        }
        checked?;
        let ending = match (message.operation, &driver.transaction) {
            (Some(Operation::Start), Transaction::Write(_)) => Err(Code::ActiveTransaction),
            (Some(Operation::Start), _) => self.start(message.timeout_s, driver).await,
            (operation, _) => end(operation == Some(Operation::Commit), driver).await.map(|level| *commit = level),
        };
        Ok(Answer::Code(ending.err().unwrap_or(Code::Success)))
    }

    /// Runs requests about routes. Each counts towards the transaction's size, whatever then becomes of it.
    pub(super) async fn run_in(
        &self,
        writes: &mut WriteTransaction,
        messages: &[Message],
        shard: &Shard,
    ) -> Vec<Result<Answer, Answer>> {
        let (settings, mut upcoming) = (&*self.admission.settings, messages.iter().map(|message| &message.body));
        writes.draft.start_batch(shard, upcoming.clone(), settings).await;
        let mut answers = Vec::with_capacity(messages.len());
        for message in messages {
            upcoming.next();
            answers.push(match self.admission.check(message, TransactionState::Inside(writes.size)) {
                Ok(()) => writes.draft.fetch_and_run(shard, &message.body, upcoming.clone(), settings).await,
                Err(refusal) => Err(refusal),
            });
            writes.size += 1;
        }
        answers
    }

    async fn start(&self, timeout_s: u16, driver: &mut Driver<W>) -> Result<(), Code> {
        let guard =
            driver.lock_for_transaction(self.admission.lock.lock(), 0, Duration::from_secs(timeout_s.into())).await;
        let lifetime = Duration::from_secs(self.admission.settings.transaction_lifetime.into());
        Ok(driver.begin(guard.map_err(|_| Code::WriteUnavailable)?, &tables::ALL, lifetime).await?)
    }
}

async fn end<W: Wire>(commits: bool, driver: &mut Driver<W>) -> Result<Option<Level>, Code> {
    match driver.transaction.take() {
        Transaction::Write(writes) if commits => Ok(driver.commit(writes).await?),
        Transaction::Write(_) => Ok(None),
        _ => Err(Code::NoActiveTransaction),
    }
}
