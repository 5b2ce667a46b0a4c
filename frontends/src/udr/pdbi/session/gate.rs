//! Requests that run outside a write transaction, as rules that respect the write lock.

use std::sync::Arc;

use dialbook_domain::subscribers::{self, Outcome};
use dialbook_engine::{Footprint, Rule, Txn};

use crate::session::SizeBudget;
use crate::udr::Registry;
use crate::udr::pdbi::request::Step;
use crate::write_lock::LockAccess;

pub struct Gate {
    registry: Arc<Registry>,
    pub lock: LockAccess,
    pub budget: SizeBudget,
}

impl Gate {
    pub fn new(registry: Arc<Registry>) -> Self {
        Self { lock: LockAccess::new(&registry.lock), registry, budget: SizeBudget::default() }
    }
}

/// A write is turned back while a transaction has the write lock, or waits for it.
impl Rule for Step {
    type Context = Gate;
    type Output = Vec<Outcome>;
    type Refusal = subscribers::Failure;

    fn announce(&self, gate: &Gate, footprint: &mut Footprint) {
        self.transaction.announce(&gate.registry.setup, footprint);
    }

    fn is_admitted(&self, gate: &Gate) -> bool {
        gate.budget.admits(self) && (!self.writes() || gate.lock.admits_write())
    }

    fn run(&self, gate: &Gate, txn: &mut Txn<'_>) -> Result<Self::Output, Self::Refusal> {
        let mut outcomes = self.transaction.run(&gate.registry.setup, txn)?;
        // PDBI shows no document, and those of a whole run could be a gigabyte.
        if let [Outcome::Profile(profile)] = &mut outcomes[..] {
            profile.documents.clear();
        }
        gate.budget.spend(outcomes.iter().map(Outcome::weight_bytes).sum());
        Ok(outcomes)
    }
}
