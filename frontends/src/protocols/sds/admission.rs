//! Admitting a message: the checks that need no data, and the write lock.

use std::sync::Arc;

use dialbook_domain::routing::Settings;
use dialbook_engine::{KeySet, Procedure, Txn, Unwritable};

use super::codes::Code;
use super::message::{Answer, Body, Message};
use super::vocabulary::Operation;
use crate::admission::Access;
use crate::admission::overload::LoadState;
use crate::base::Follower;
use crate::registries::Routing;
use crate::registries::write_lock::LockAccess;

/// The state of a connection's transaction, as the checks see it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum TransactionState {
    Outside,
    /// It has had this many requests.
    Inside(usize),
    Expired,
}

/// What one connection's messages are checked against.
pub struct AdmissionContext {
    pub registry: Arc<Routing>,
    pub access: Access,
    pub lock: LockAccess,
    /// These, and the access, are as of the arrival of the current messages.
    load_state: LoadState,
    bar: Option<Unwritable>,
    is_provisioning: bool,
    pub(super) settings: Follower<Settings>,
}

impl AdmissionContext {
    pub fn new(registry: Arc<Routing>, access: Access) -> Self {
        let (is_provisioning, settings) = (registry.provisioning.is_on(), registry.settings.follow());
        Self {
            lock: LockAccess::new(&registry.lock),
            registry,
            access,
            load_state: LoadState::default(),
            bar: None,
            is_provisioning,
            settings,
        }
    }

    /// For when messages arrive.
    #[inline]
    pub(super) fn refresh(&mut self, access: Access, load_state: LoadState, bar: Option<Unwritable>) {
        (self.access, self.load_state, self.bar) = (access, load_state, bar);
        self.is_provisioning = self.registry.provisioning.is_on();
        self.settings.refresh();
    }

    /// The first reason to refuse a message without looking at the lock or the data. The order is the interface's.
    #[inline]
    pub fn check(&self, message: &Message, transaction_state: TransactionState) -> Result<(), Answer> {
        let Some(operation) = message.operation.filter(|_| !matches!(message.body, Body::Unintelligible(_))) else {
            return Err(Answer::Invalid);
        };
        let size = match (operation, &message.body, transaction_state) {
            (Operation::Block, Body::Block(messages), _) => messages.len(),
            (Operation::Block, Body::Invalid { requests, .. }, _) => *requests,
            (Operation::Routes(..), _, TransactionState::Inside(earlier)) => earlier + 1,
            _ => 0,
        };
        Err(Answer::Code(match transaction_state {
            _ if !self.is_provisioning => Code::ProvisioningProhibited,
            TransactionState::Expired => Code::TransactionTimedOut,
            _ if operation.writes() && self.access == Access::Read => Code::NoWritePermission,
            TransactionState::Outside if let Some(why) = self.bar.filter(|_| operation.writes()) => why.into(),
            TransactionState::Inside(_) if operation == Operation::Commit && self.access == Access::Read => {
                Code::NoWritePermission
            }
            TransactionState::Inside(_) if operation == Operation::Block => Code::InvalidInTransaction,
            _ if size > self.settings.max_transaction_size.get().into() => Code::TransactionTooBig,
            _ if matches!(message.body, Body::Invalid { .. }) => return Err(Answer::Invalid),
            _ => match self.load_state.admit(|| message.body.shedding_class()) {
                // A transaction can always be ended, which frees its lock.
                Err(why) if !matches!(message.body, Body::Empty) => why.into(),
                _ => return Ok(()),
            },
        }))
    }
}

/// A message outside a transaction. One that is refused is a procedure too, so that it does not split the batch.
impl Procedure for Message {
    type Context = AdmissionContext;
    type Output = Answer;
    type Error = Answer;

    #[inline]
    fn declare_keys(&self, admission: &AdmissionContext, key_set: &mut KeySet) {
        if admission.check(self, TransactionState::Outside).is_ok() {
            self.body.declare_keys(&admission.settings, key_set);
        }
    }

    #[inline]
    fn is_admitted(&self, admission: &AdmissionContext) -> bool {
        admission.lock.admits_write()
            || !self.operation.is_some_and(Operation::writes)
            || admission.check(self, TransactionState::Outside).is_err()
    }

    #[inline]
    fn run(&self, admission: &AdmissionContext, txn: &mut Txn<'_>) -> Result<Answer, Answer> {
        admission.check(self, TransactionState::Outside)?;
        self.body.run(&admission.settings, txn)
    }
}
