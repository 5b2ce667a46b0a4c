//! Requests about subscribers, as procedures that respect the write lock.

use std::sync::Arc;

use dialbook_domain::subscribers::Outcome;
use dialbook_engine::{KeySet, Procedure, Txn};

use crate::protocols::udr::pdbi::error::RequestError;
use crate::protocols::udr::pdbi::request::Step;
use crate::registries::Subscribers;
use crate::registries::write_lock::LockAccess;
use crate::session::SizeBudget;

pub struct AdmissionContext {
    registry: Arc<Subscribers>,
    pub lock: LockAccess,
    pub budget: SizeBudget,
}

impl AdmissionContext {
    pub fn new(registry: Arc<Subscribers>) -> Self {
        Self { lock: LockAccess::new(&registry.lock), registry, budget: SizeBudget::default() }
    }
}

/// A write is not admitted while a transaction has the write lock, or waits for it.
impl Procedure for Step {
    type Context = AdmissionContext;
    type Output = Vec<Outcome>;
    type Error = RequestError;

    fn declare_keys(&self, admission: &AdmissionContext, key_set: &mut KeySet) {
        self.transaction.declare_keys(&admission.registry.setup, key_set);
    }

    fn is_admitted(&self, admission: &AdmissionContext) -> bool {
        admission.budget.admits(self) && (!self.writes() || admission.lock.admits_write())
    }

    fn run(&self, admission: &AdmissionContext, txn: &mut Txn<'_>) -> Result<Self::Output, Self::Error> {
        let mut outcomes =
            self.transaction.run(&admission.registry.setup, txn).map_err(|it| RequestError::Refused(it.cause))?;
        // PDBI shows no document, and those of a whole batch could be a gigabyte.
        if let [Outcome::Profile(profile)] = &mut outcomes[..] {
            profile.documents.clear();
        }
        admission.budget.spend(outcomes.iter().map(Outcome::weight_bytes).sum());
        Ok(outcomes)
    }
}
