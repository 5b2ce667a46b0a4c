//! The owner's side: lending keys to runs, and taking them back.

use super::limits::{ALL_GATHERS_BYTES, GATHER_BYTES, LEAST_GATHER_BYTES};
use super::{Gather, Goods, Loan, Locks, Message, Mode, Ticket};
use crate::{Key, Store};

/// A shard's data, and who has claimed what of it.
pub(crate) struct Lender {
    shard: usize,
    /// `None` while the whole is on loan.
    store: Option<Store>,
    locks: Locks<Gather>,
    /// The size of the copies that are on loan.
    lent_bytes: usize,
}

impl Lender {
    pub fn new(shard: usize, store: Store) -> Self {
        Self { shard, store: Some(store), locks: Locks::default(), lent_bytes: 0 }
    }

    pub fn are_free(&self, mode: Mode, keys: &[Key]) -> bool {
        self.locks.are_free(mode, keys)
    }

    /// For a caller that has a granted claim here, or has found its keys free.
    pub fn store(&mut self) -> &mut Store {
        self.store.as_mut().expect("the store is lent only when nobody else has a granted claim")
    }

    /// For a caller that reads and changes nothing.
    pub fn store_unless_lent(&mut self) -> Option<&mut Store> {
        self.store.as_mut()
    }

    /// Returns the grant and its addressee, unless the claim has to wait.
    pub fn gather(&mut self, gather: Gather) -> Option<(usize, Message)> {
        let (ticket, is_granted) = self.locks.claim(gather.mode, gather.parcel.keys());
        if is_granted {
            return Some(self.grant(ticket, gather));
        }
        self.locks.wait(ticket, gather);
        None
    }

    /// Takes a loan back with its changes, and returns the grants that were waiting for it.
    pub fn scatter(&mut self, loan: Loan) -> impl Iterator<Item = (usize, Message)> {
        let granted = match loan.goods {
            Goods::Keys(parcel) => {
                self.lent_bytes -= parcel.filled_bytes();
                parcel.apply_to(self.store());
                self.locks.release(loan.ticket, parcel.keys())
            }
            Goods::Store(store) => {
                self.store = Some(store);
                self.locks.release(loan.ticket, std::iter::empty())
            }
        };
        self.store().level = self.store().level.max(loan.level);
        granted.into_iter().map(|(ticket, gather)| self.grant(ticket, gather))
    }

    fn grant(&mut self, ticket: Ticket, Gather { from, errand, mode, mut parcel }: Gather) -> (usize, Message) {
        let level = self.store().level;
        let goods = match self.store.take_if(|_| mode == Mode::Whole) {
            Some(store) => Goods::Store(store),
            None => {
                let room = ALL_GATHERS_BYTES.saturating_sub(self.lent_bytes).clamp(LEAST_GATHER_BYTES, GATHER_BYTES);
                parcel.fill_from(self.store(), room);
                self.lent_bytes += parcel.filled_bytes();
                Goods::Keys(parcel)
            }
        };
        (from, Message::Grant { errand, loan: Loan { owner: self.shard, ticket, level, goods } })
    }
}
