//! Change listeners, which see every durable change, whether it ran here or was replicated.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use parking_lot::RwLock;

use crate::Key;
use crate::txn::journal::{self, Item};

pub enum Change<'a> {
    /// A key was set, or removed.
    Effect(Key, Option<&'a [u8]>),
    /// The effects since the last of these were one transaction.
    EndOfRecord,
    /// The store was replaced by another server's, so anything may differ.
    Everything,
}

type ChangeListener = Box<dyn Fn(&Change<'_>) + Send + Sync>;

#[derive(Default)]
pub(crate) struct ChangeListeners {
    is_used: AtomicBool,
    all: RwLock<Vec<ChangeListener>>,
}

impl ChangeListeners {
    pub fn add(&self, listener: ChangeListener) {
        self.all.write().push(listener);
        self.is_used.store(true, SeqCst);
    }

    /// Passes records to the listeners. They must be durable and well-formed.
    #[inline]
    pub fn publish(&self, records: &[u8]) {
        if self.is_used.load(SeqCst) {
            self.notify(journal::items(records).map_while(Result::ok).map(|item| match item {
                Item::Effect(key, value) => Change::Effect(key, value),
                Item::EndOfRecord => Change::EndOfRecord,
            }));
        }
    }

    pub fn notify<'a>(&self, changes: impl IntoIterator<Item = Change<'a>>) {
        let listeners = self.all.read();
        changes.into_iter().for_each(|change| listeners.iter().for_each(|listener| listener(&change)));
    }
}
