//! The run's side: gathering what it needs, and scattering it again.

use std::future::poll_fn;
use std::mem;
use std::task::{Poll, Waker};

use slab::Slab;

use super::limits::GATHER_BYTES;
use super::{Gather, Gathered, Goods, Loan, Message, Mode, Parcel};
use crate::txn::Reach;
use crate::{KeySet, Level, Shard, Store};

/// The gathers of one shard's runs that are under way.
#[derive(Default)]
pub(crate) struct Errands(Slab<Errand>);

struct Errand {
    expected: usize,
    loans: Vec<Loan>,
    waker: Option<Waker>,
}

impl Errands {
    pub fn deliver(&mut self, errand: usize, loan: Loan) {
        let errand = &mut self.0[errand];
        errand.loans.push(loan);
        if errand.loans.len() == errand.expected {
            errand.waker.take().into_iter().for_each(Waker::wake);
        }
    }
}

impl Shard {
    /// Runs `work` with every shard held.
    pub(crate) async fn with_whole<T>(&self, work: impl FnOnce(&mut Store) -> T) -> T {
        if self.is_alone() {
            return work(self.lender.borrow_mut().store());
        }
        let mut loans = self.gather(Mode::Whole, (0..self.shards()).map(|owner| (owner, Parcel::default()))).await;
        loans.sort_unstable_by_key(|loan| loan.owner);
        let tickets: Vec<_> = loans.iter().map(|loan| loan.ticket).collect();
        let mut whole = Store::join(loans.into_iter().map(|loan| match loan.goods {
            Goods::Store(store) => store,
            Goods::Keys(_) => unreachable!("a claim on the whole is granted the store"),
        }));
        let output = work(&mut whole);
        for (owner, (store, ticket)) in whole.split().zip(tickets).enumerate() {
            self.send(owner, Message::Scatter(Loan { owner, ticket, level: store.level, goods: Goods::Store(store) }));
        }
        output
    }

    /// Runs `work` with the footprint's keys held. It gets a level that covers what it can see, and raises it to
    /// cover what it writes.
    pub(crate) async fn with_keys<T>(&self, key_set: &KeySet, work: impl FnOnce(Reach<'_>, &mut Level) -> T) -> T {
        let mut gathered = Gathered::wanted_by(key_set, self.shards());
        let is_local =
            gathered.parcels.iter().enumerate().all(|(owner, parcel)| owner == self.index || parcel.is_empty());
        if is_local && self.lender.borrow().are_free(gathered.mode, &key_set.keys) {
            let mut lender = self.lender.borrow_mut();
            let store = lender.store();
            gathered.parcels[self.index].fill_from(store, GATHER_BYTES);
            let mut level = store.level;
            let output = work(Reach::Keys(&mut gathered, store), &mut level);
            gathered.parcels[self.index].apply_to(store);
            store.level = level;
            return output;
        }

        // A claim on this shard, even on no key, keeps its shared tables here and current.
        let parcels = gathered.parcels.iter_mut().map(mem::take).enumerate();
        let needed = parcels.filter(|(owner, parcel)| *owner == self.index || !parcel.is_empty());
        let mut loans = self.gather(gathered.mode, needed).await;
        let mut level = loans.iter().map(|loan| loan.level).max().unwrap_or(0);
        swap_parcels(&mut loans, &mut gathered);
        let output = work(Reach::Keys(&mut gathered, self.lender.borrow_mut().store()), &mut level);
        swap_parcels(&mut loans, &mut gathered);
        loans.into_iter().for_each(|loan| self.send(loan.owner, Message::Scatter(Loan { level, ..loan })));
        output
    }

    async fn gather(&self, mode: Mode, parcels: impl Iterator<Item = (usize, Parcel)>) -> Vec<Loan> {
        let errand = self.errands.borrow().0.vacant_key();
        let mut expected = 0;
        for (owner, parcel) in parcels {
            self.send(owner, Message::Gather(Gather { from: self.index, errand, mode, parcel }));
            expected += 1;
        }
        self.errands.borrow_mut().0.insert(Errand { expected, loans: Vec::with_capacity(expected), waker: None });
        poll_fn(|context| {
            let errands = &mut self.errands.borrow_mut().0;
            if errands[errand].loans.len() == expected {
                return Poll::Ready(errands.remove(errand).loans);
            }
            errands[errand].waker = Some(context.waker().clone());
            Poll::Pending
        })
        .await
    }
}

fn swap_parcels(loans: &mut [Loan], gathered: &mut Gathered) {
    for loan in loans {
        let Goods::Keys(parcel) = &mut loan.goods else { unreachable!("a claim on keys is granted a parcel") };
        mem::swap(parcel, &mut gathered.parcels[loan.owner]);
    }
}
