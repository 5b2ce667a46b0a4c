//! What stands between a message and the data: the checks that need no data, and the write lock.

use std::sync::Arc;

use dialbook_domain::routing::Settings;
use dialbook_engine::{Footprint, Rule, Txn, Unwritable};

use super::codes::Code;
use super::message::{Answer, Body, Message};
use super::vocabulary::Operation;
use crate::net::Access;
use crate::overload::Strain;
use crate::write_lock::{LockAccess, WriteLock};
use crate::{Follower, Live, Switch};

/// What every way into the `routing` registry shares.
pub struct Registry {
    pub settings: Live<Settings>,
    pub lock: Arc<WriteLock>,
    pub provisioning: Switch,
}

impl Registry {
    pub fn new(settings: Settings, is_provisioning: bool) -> Self {
        Self { settings: Live::new(settings), lock: Arc::default(), provisioning: Switch::new(is_provisioning) }
    }
}

/// Where a connection is with its transaction, as far as the checks care.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    Outside,
    /// It has had this many requests.
    Inside(usize),
    Expired,
}

/// One connection's way in.
pub struct Gate {
    pub registry: Arc<Registry>,
    pub access: Access,
    pub lock: LockAccess,
    /// These, and the access, are as of the arrival of the messages at hand.
    strain: Strain,
    bar: Option<Unwritable>,
    is_provisioning: bool,
    pub(super) settings: Follower<Settings>,
}

impl Gate {
    pub fn new(registry: Arc<Registry>, access: Access) -> Self {
        let (is_provisioning, settings) = (registry.provisioning.is_on(), registry.settings.follow());
        Self {
            lock: LockAccess::new(&registry.lock),
            registry,
            access,
            strain: Strain::default(),
            bar: None,
            is_provisioning,
            settings,
        }
    }

    /// For when messages arrive.
    #[inline]
    pub(super) fn refresh(&mut self, access: Access, strain: Strain, bar: Option<Unwritable>) {
        (self.access, self.strain, self.bar) = (access, strain, bar);
        self.is_provisioning = self.registry.provisioning.is_on();
        self.settings.refresh();
    }

    /// The first reason to refuse a message without looking at the lock or the data. The order is the interface's.
    #[inline]
    pub fn check(&self, message: &Message, standing: Standing) -> Result<(), Answer> {
        let Some(operation) = message.operation.filter(|_| !matches!(message.body, Body::Unintelligible(_))) else {
            return Err(Answer::Flaw);
        };
        let size = match (operation, &message.body, standing) {
            (Operation::Block, Body::Block(messages), _) => messages.len(),
            (Operation::Block, Body::Flawed { requests, .. }, _) => *requests,
            (Operation::Routes(..), _, Standing::Inside(earlier)) => earlier + 1,
            _ => 0,
        };
        Err(Answer::Code(match standing {
            _ if !self.is_provisioning => Code::ProvisioningProhibited,
            Standing::Expired => Code::TransactionTimedOut,
            _ if operation.writes() && self.access == Access::Read => Code::NoWritePermission,
            Standing::Outside if let Some(why) = self.bar.filter(|_| operation.writes()) => why.into(),
            Standing::Inside(_) if operation == Operation::Commit && self.access == Access::Read => {
                Code::NoWritePermission
            }
            Standing::Inside(_) if operation == Operation::Block => Code::InvalidInTransaction,
            _ if size > self.settings.max_transaction_size.get().into() => Code::TransactionTooBig,
            _ if matches!(message.body, Body::Flawed { .. }) => return Err(Answer::Flaw),
            _ => match self.strain.admit(|| message.body.demand()) {
                // A transaction can always be ended, which frees its lock.
                Err(why) if !matches!(message.body, Body::Empty) => why.into(),
                _ => return Ok(()),
            },
        }))
    }
}

/// A message outside a transaction. One that is refused is a rule too, so that it does not cut a pipeline in two.
impl Rule for Message {
    type Context = Gate;
    type Output = Answer;
    type Refusal = Answer;

    #[inline]
    fn announce(&self, gate: &Gate, footprint: &mut Footprint) {
        if gate.check(self, Standing::Outside).is_ok() {
            self.body.announce(&gate.settings, footprint);
        }
    }

    #[inline]
    fn is_admitted(&self, gate: &Gate) -> bool {
        gate.lock.admits_write()
            || !self.operation.is_some_and(Operation::writes)
            || gate.check(self, Standing::Outside).is_err()
    }

    #[inline]
    fn run(&self, gate: &Gate, txn: &mut Txn<'_>) -> Result<Answer, Answer> {
        gate.check(self, Standing::Outside)?;
        self.body.run(&gate.settings, txn)
    }
}
