//! Short runs search the index together.
//!
//! A lookup is a chain of cache misses. A long run overlaps those of its own keys, but a client that waits for each reply
//! sends runs of one. So such a run leaves its keys here and lets the other ready tasks do the same. The first to go on
//! then searches for them all. This holds nothing and decides nothing: it only makes the runs faster.

use super::Message;
use crate::runtime;
use crate::store::owner;
use crate::{Procedure, Shard};

/// A run of so many overlaps enough by itself.
pub(super) const LONG_RUN: usize = 8;

impl Shard {
    /// Warms those of the rules' keys that are this shard's.
    pub(super) async fn warm_in_company<R: Procedure>(&self, rules: &[R], context: &R::Context) {
        rules.iter().for_each(|rule| rule.declare_keys(context, &mut self.company.borrow_mut()));
        runtime::let_others_run().await;
        self.warm_company();
    }

    /// The same for the short runs of other shards whose claims have come in one batch.
    pub(crate) fn warm_for_mail(&self, inbox: &[Message]) {
        for message in inbox {
            if let Message::Gather(gather) = message
                && gather.parcel.len() < LONG_RUN
            {
                self.company.borrow_mut().keys.extend(gather.parcel.keys());
            }
        }
        self.warm_company();
    }

    /// Whether short runs are about to go on.
    pub(crate) fn has_company(&self) -> bool {
        !self.company.borrow().keys.is_empty()
    }

    fn warm_company(&self) {
        let mut company = self.company.borrow_mut();
        if company.keys.len() > 1
            && let Some(store) = self.lender.borrow_mut().store_unless_lent()
        {
            let own = company.keys.iter().copied().filter(|key| owner(key.id, self.shards()) == self.index);
            store.warm(own, company.intent());
        }
        company.clear();
    }
}
