//! What clients saw.

use std::ops::Range;
use std::time::Duration;

pub type Key = usize;
pub type Value = u32;

/// What every key holds at first.
pub const INITIAL: Value = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Read(Key, Value),
    Write(Key, Value),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Committed,
    /// It was refused or rolled back.
    Aborted,
    /// The connection ended first.
    Unanswered,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Transaction {
    /// In order, without the reads that got no answer.
    pub accesses: Vec<Access>,
    pub outcome: Outcome,
    /// From before its first request to after its last reply, on a clock that all clients share. An unanswered one
    /// ends when it can no longer take effect.
    pub during: Range<Duration>,
}
