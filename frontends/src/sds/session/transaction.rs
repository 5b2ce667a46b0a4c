//! Transactions that a client starts and ends.

use std::mem;
use std::time::{Duration, Instant};

use dialbook_domain::routing::tables;

use super::Session;
use crate::overlay::Overlay;
use crate::sds::codes::Code;
use crate::sds::gate::Standing;
use crate::sds::message::{Answer, Message};
use crate::sds::vocabulary::Operation;
use crate::sds::wire::Wire;
use crate::write_lock::{Holder, Purpose};

pub enum Transaction {
    None,
    Open(Box<Overlay>),
    /// It was rolled back for its age, and the client has yet to be told.
    Expired,
}

impl Transaction {
    #[inline]
    pub fn deadline(&self) -> Option<Instant> {
        if let Self::Open(overlay) = self { overlay.deadline } else { None }
    }

    pub fn expire_if_due(&mut self) {
        if matches!(self, Self::Open(overlay) if overlay.is_overdue()) {
            *self = Self::Expired;
        }
    }

    /// Where a request finds it. A request about routes counts towards its size, whatever becomes of that request.
    fn meet(&mut self, operation: Option<Operation>) -> Standing {
        self.expire_if_due();
        match self {
            Self::None => Standing::Outside,
            Self::Expired => Standing::Expired,
            Self::Open(overlay) => {
                let size = overlay.size + usize::from(matches!(operation, Some(Operation::Routes(..))));
                Standing::Inside(mem::replace(&mut overlay.size, size))
            }
        }
    }
}

impl<W: Wire> Session<'_, W> {
    /// Answers a message that starts or ends a transaction, or that comes while there is one.
    pub(super) async fn transact(&mut self, message: &Message) -> Result<Answer, Answer> {
        let checked = self.gate.check(message, self.transaction.meet(message.operation));
        if checked == Err(Answer::Code(Code::TransactionTimedOut)) {
            self.transaction = Transaction::None;
        }
        checked?;
        let ending = match (message.operation, &mut self.transaction) {
            (Some(Operation::Routes(..)), Transaction::Open(overlay)) => {
                return overlay.draft.run(&message.body, &self.gate.registry.settings);
            }
            (Some(Operation::Start), Transaction::Open(_)) => Err(Code::ActiveTransaction),
            (Some(Operation::Start), _) => self.start(message.timeout_s).await,
            (operation, _) => self.end(operation == Some(Operation::Commit)).await,
        };
        Ok(Answer::Code(ending.err().unwrap_or(Code::Success)))
    }

    async fn start(&mut self, timeout_s: u16) -> Result<(), Code> {
        let holder = Holder::unnumbered(self.link.client.address);
        let guard = self.wait_for_lock(Purpose::Transaction(holder), timeout_s).await?;
        let lifetime = Duration::from_secs(self.gate.registry.settings.transaction_lifetime.into());
        let overlay = Overlay::open(self.shard, guard, &tables::ALL, lifetime).await;
        self.saw(overlay.level);
        self.transaction = Transaction::Open(overlay);
        Ok(())
    }

    async fn end(&mut self, commits: bool) -> Result<(), Code> {
        let Transaction::Open(overlay) = mem::replace(&mut self.transaction, Transaction::None) else {
            return Err(Code::NoActiveTransaction);
        };
        if commits && let Some(level) = overlay.commit(self.shard).await {
            self.saw(level);
        }
        Ok(())
    }
}
