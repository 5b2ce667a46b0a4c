//! Pipelined transactions as rules that stop a run once its results are large.

use std::sync::Arc;

use dialbook_domain::subscribers::{Failure, Outcome, Transaction};
use dialbook_engine::{Footprint, Rule, Txn};

use crate::session::SizeBudget;
use crate::udr::Registry;

pub struct Step(pub Transaction);

/// What the steps of one visit to the engine share.
pub struct Scales {
    pub registry: Arc<Registry>,
    pub budget: SizeBudget,
}

impl Rule for Step {
    type Context = Scales;
    type Output = Vec<Outcome>;
    type Refusal = Failure;

    #[inline]
    fn announce(&self, scales: &Scales, footprint: &mut Footprint) {
        self.0.announce(&scales.registry.setup, footprint);
    }

    #[inline]
    fn is_admitted(&self, scales: &Scales) -> bool {
        scales.budget.admits(self)
    }

    #[inline]
    fn run(&self, scales: &Scales, txn: &mut Txn<'_>) -> Result<Vec<Outcome>, Failure> {
        let result = self.0.run(&scales.registry.setup, txn);
        let (Ok(outcomes) | Err(Failure { undone: outcomes, .. })) = &result;
        scales.budget.spend(outcomes.iter().map(Outcome::weight_bytes).sum());
        result
    }
}
