//! Transactions that a client starts and ends.

use std::mem;
use std::time::Duration;

use dialbook_domain::routing::tables;
use dialbook_engine::Level;

use super::{Driver, Session};
use crate::sds::codes::Code;
use crate::sds::gate::Standing;
use crate::sds::message::{Answer, Message};
use crate::sds::vocabulary::Operation;
use crate::sds::wire::Wire;
use crate::transaction::Transaction;
use crate::write_lock::{Holder, Purpose};

impl<W: Wire> Session<W> {
    /// Answers a message that starts or ends a transaction, or that comes while there is one. One that commits
    /// leaves its level in `commit`.
    pub(super) async fn transact(
        &mut self,
        message: &Message,
        commit: &mut Option<Level>,
        driver: &mut Driver<W>,
    ) -> Result<Answer, Answer> {
        let standing = standing(message.operation, &mut driver.transaction);
        let checked = self.gate.check(message, standing);
        if checked == Err(Answer::Code(Code::TransactionTimedOut)) {
            driver.transaction = Transaction::None;
        }
        checked?;
        let ending = match (message.operation, &mut driver.transaction) {
            (Some(Operation::Routes(..)), Transaction::Write(overlay)) => {
                return overlay.draft.run(&message.body, &self.gate.settings);
            }
            (Some(Operation::Start), Transaction::Write(_)) => Err(Code::ActiveTransaction),
            (Some(Operation::Start), _) => self.start(message.timeout_s, driver).await,
            (operation, _) => end(operation == Some(Operation::Commit), driver).await.map(|level| *commit = level),
        };
        Ok(Answer::Code(ending.err().unwrap_or(Code::Success)))
    }

    async fn start(&self, timeout_s: u16, driver: &mut Driver<W>) -> Result<(), Code> {
        let purpose = Purpose::Transaction(Holder::unnumbered(driver.conditions.client.address));
        let guard = driver.lock(self.gate.lock.lock(), purpose, Duration::from_secs(timeout_s.into())).await;
        let lifetime = Duration::from_secs(self.gate.settings.transaction_lifetime.into());
        Ok(driver.begin(guard.map_err(|_| Code::WriteUnavailable)?, &tables::ALL, lifetime, |overlay| overlay).await?)
    }
}

/// Where a request finds the transaction. One about routes counts towards its size, whatever then becomes of it.
fn standing(operation: Option<Operation>, transaction: &mut Transaction) -> Standing {
    match transaction {
        Transaction::None | Transaction::Read => Standing::Outside,
        Transaction::Expired => Standing::Expired,
        Transaction::Write(overlay) => {
            let size = overlay.size + usize::from(matches!(operation, Some(Operation::Routes(..))));
            Standing::Inside(mem::replace(&mut overlay.size, size))
        }
    }
}

async fn end<W: Wire>(commits: bool, driver: &mut Driver<W>) -> Result<Option<Level>, Code> {
    match driver.transaction.take() {
        Transaction::Write(overlay) if commits => Ok(driver.commit(overlay).await?),
        Transaction::Write(_) => Ok(None),
        _ => Err(Code::NoActiveTransaction),
    }
}
