//! Provisioning in transactions of several writes.

use super::{NumberRequest, Numbers, Operation};

#[derive(Clone, Copy, Debug)]
pub enum TransactionStep {
    Begin,
    Write(NumberRequest),
    End,
}

impl TransactionStep {
    /// The requests of one transaction: eight writes, and the two around them.
    pub const PER_TRANSACTION: u64 = 10;

    /// The writes create numbers beyond the population.
    pub fn new(numbers: Numbers, index: u64) -> Self {
        match index % Self::PER_TRANSACTION {
            0 => Self::Begin,
            step if step == Self::PER_TRANSACTION - 1 => Self::End,
            _ => Self::Write(numbers.request(Operation::Write, numbers.population() + index)),
        }
    }
}
