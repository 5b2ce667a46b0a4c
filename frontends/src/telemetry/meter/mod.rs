//! Counting a listener's connections and requests, and timing its replies.
//!
//! A connection counts in a [`RequestTally`] of its own, with plain additions. Once for each batch of replies it adds that to
//! its shard's [`Counters`], which no other shard writes to. Only a reader sums the shards.

mod counters;
mod tally;

use std::sync::Arc;

use parking_lot::Mutex;

pub use counters::{Count, Counters, LATENCY_BOUNDS_US, Reading};
pub use tally::{RequestTally, TallyTotals};

/// One listener's counters. Its clones are the same meter.
#[derive(Clone, Default)]
pub struct Meter(Arc<Mutex<Vec<Arc<Counters>>>>);

impl Meter {
    /// The control thread uses those of shard 0.
    pub fn counters(&self, shard: usize) -> Arc<Counters> {
        let mut shards = self.0.lock();
        if shards.len() <= shard {
            shards.resize_with(shard + 1, Arc::default);
        }
        shards[shard].clone()
    }

    pub fn read(&self) -> Reading {
        let mut sum = Reading::default();
        self.0.lock().iter().for_each(|counters| counters.add_to(&mut sum));
        sum
    }
}
