//! Pipelined transactions as rules that stop a run once its results are large.
//!
//! A short request can read megabytes, so the number of requests alone would not bound what a connection holds.

use std::cell::Cell;

use dialbook_domain::subscribers::{Failure, Outcome, Setup, Transaction};
use dialbook_engine::{Footprint, Rule, Txn};

const RESULT_BYTES: usize = 256 << 10;

pub struct Step<'a> {
    pub transaction: Transaction,
    pub setup: &'a Setup,
    /// Its place in the run.
    pub place: usize,
}

/// Weighs the results of one visit to the engine.
pub struct Scales {
    first: usize,
    bytes: Cell<usize>,
}

impl Scales {
    pub fn starting_at(first: usize) -> Self {
        Self { first, bytes: Cell::new(0) }
    }
}

impl Rule for Step<'_> {
    type Context = Scales;
    type Output = Vec<Outcome>;
    type Refusal = Failure;

    #[inline]
    fn announce(&self, _: &Scales, footprint: &mut Footprint) {
        self.transaction.announce(self.setup, footprint);
    }

    /// A try that is thrown away is weighed too, which must not keep the first step from its next try.
    #[inline]
    fn is_admitted(&self, scales: &Scales) -> bool {
        scales.bytes.get() < RESULT_BYTES || self.place == scales.first
    }

    #[inline]
    fn run(&self, scales: &Scales, txn: &mut Txn<'_>) -> Result<Vec<Outcome>, Failure> {
        let result = self.transaction.run(self.setup, txn);
        let (Ok(outcomes) | Err(Failure { undone: outcomes, .. })) = &result;
        scales.bytes.update(|bytes| bytes + outcomes.iter().map(Outcome::weight_bytes).sum::<usize>());
        result
    }
}
