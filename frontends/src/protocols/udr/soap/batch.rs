//! Pipelined transactions as procedures that end an engine call once its results are large.

use std::sync::Arc;

use dialbook_domain::subscribers::{Outcome, Transaction, TransactionError};
use dialbook_engine::{KeySet, Procedure, Txn};

use crate::registries::Subscribers;
use crate::session::SizeBudget;

pub struct Step(pub Transaction);

/// What the steps of one engine call share.
pub struct BatchContext {
    pub registry: Arc<Subscribers>,
    pub budget: SizeBudget,
}

impl Procedure for Step {
    type Context = BatchContext;
    type Output = Vec<Outcome>;
    type Error = TransactionError;

    #[inline]
    fn declare_keys(&self, context: &BatchContext, key_set: &mut KeySet) {
        self.0.declare_keys(&context.registry.setup, key_set);
    }

    #[inline]
    fn is_admitted(&self, context: &BatchContext) -> bool {
        context.budget.admits(self)
    }

    #[inline]
    fn run(&self, context: &BatchContext, txn: &mut Txn<'_>) -> Result<Vec<Outcome>, TransactionError> {
        let result = self.0.run(&context.registry.setup, txn);
        let (Ok(outcomes) | Err(TransactionError { undone: outcomes, .. })) = &result;
        context.budget.spend(outcomes.iter().map(Outcome::weight_bytes).sum());
        result
    }
}
