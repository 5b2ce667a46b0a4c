//! Looking for a serial order, depth first, as Wing and Gong's checker of linearisability does.
//!
//! A value never comes back, so none is overwritten while a transaction that read it has no place yet. What can follow
//! then depends only on how far each client has got, and no such position is explored twice.

use std::collections::{BTreeMap, HashMap, HashSet};

use super::{Access, Anomaly, INITIAL, Key, Transaction, Value};

/// A transaction as others can tell it.
pub struct Summary<'a> {
    pub whole: &'a Transaction,
    /// Those that did not come from its own writes.
    pub reads: Vec<(Key, Value)>,
    /// The last to each key.
    pub writes: Vec<(Key, Value)>,
    pub is_consistent: bool,
}

impl<'a> Summary<'a> {
    pub fn of(whole: &'a Transaction) -> Self {
        let (mut reads, mut writes, mut known, mut is_consistent) =
            (Vec::new(), BTreeMap::new(), BTreeMap::new(), true);
        for &access in &whole.accesses {
            match access {
                Access::Read(key, value) if known.insert(key, value) == Some(value) => {}
                Access::Read(key, value) => {
                    is_consistent &= !writes.contains_key(&key) && reads.iter().all(|&(read, _)| read != key);
                    reads.push((key, value));
                }
                Access::Write(key, value) => {
                    writes.insert(key, value);
                    known.insert(key, value);
                }
            }
        }
        Self { whole, reads, writes: writes.into_iter().collect(), is_consistent }
    }

    fn has_read(&self, key: Key) -> bool {
        self.reads.iter().any(|&(read, _)| read == key)
    }
}

pub struct Search<'a> {
    queues: &'a [Vec<Summary<'a>>],
    /// How many of each client's transactions have a place.
    position: Vec<usize>,
    values: BTreeMap<Key, Value>,
    /// For each value, how many of its readers have no place yet.
    readers: HashMap<(Key, Value), usize>,
}

/// One place in the order.
struct Choice {
    client: usize,
    overwritten: Vec<(Key, Value)>,
    untried: Vec<usize>,
}

impl<'a> Search<'a> {
    pub fn new(queues: &'a [Vec<Summary<'a>>]) -> Self {
        let mut readers = HashMap::new();
        queues.iter().flatten().flat_map(|one| &one.reads).for_each(|&read| *readers.entry(read).or_default() += 1);
        Self { queues, position: vec![0; queues.len()], values: BTreeMap::new(), readers }
    }

    pub fn run(mut self) -> Result<(), Anomaly> {
        let (mut order, mut explored, mut untried) = (Vec::new(), HashSet::new(), self.candidates());
        let mut longest = None;
        while self.next().next().is_some() {
            if let Some(client) = untried.pop() {
                order.push(Choice { client, overwritten: self.place(client), untried });
                untried = if explored.insert(self.position.clone()) { self.candidates() } else { Vec::new() };
                continue;
            }
            if longest.as_ref().is_none_or(|(length, _)| order.len() > *length) {
                let next = self.next().map(|(_, one)| one.whole.clone()).collect();
                longest = Some((order.len(), Anomaly::NoOrder { values: self.values.clone(), next }));
            }
            let Some(last) = order.pop() else { return Err(longest.expect("it has just been set").1) };
            self.take_back(last.client, last.overwritten);
            untried = last.untried;
        }
        Ok(())
    }

    /// Each client's first transaction without a place.
    fn next(&self) -> impl Iterator<Item = (usize, &'a Summary<'a>)> {
        let queues = self.queues;
        self.position.iter().enumerate().filter_map(move |(client, &at)| Some((client, queues[client].get(at)?)))
    }

    /// The clients that may come next, with the likeliest last.
    fn candidates(&self) -> Vec<usize> {
        let Some(first_end) = self.next().map(|(_, one)| one.whole.during.end).min() else { return Vec::new() };
        let mut ready: Vec<_> =
            self.next().filter(|(_, one)| one.whole.during.start <= first_end && self.fits(one)).collect();
        if let Some(&(client, _)) = ready.iter().find(|(_, one)| self.blocks_nobody(one)) {
            return vec![client];
        }
        ready.sort_by_key(|(_, one)| one.whole.during.end);
        ready.into_iter().rev().map(|(client, _)| client).collect()
    }

    fn fits(&self, one: &Summary<'_>) -> bool {
        one.reads.iter().all(|&(key, value)| self.value(key) == value)
            && one
                .writes
                .iter()
                .all(|&(key, _)| self.readers_of((key, self.value(key))) == usize::from(one.has_read(key)))
    }

    /// Whether each of its writes is seen by nobody, or has to be its key's next anyway. Then there is no choice to make.
    fn blocks_nobody(&self, one: &Summary<'_>) -> bool {
        one.writes.iter().all(|&write| self.readers_of(write) == 0 || one.has_read(write.0))
    }

    fn value(&self, key: Key) -> Value {
        self.values.get(&key).copied().unwrap_or(INITIAL)
    }

    fn readers_of(&self, write: (Key, Value)) -> usize {
        self.readers.get(&write).copied().unwrap_or(0)
    }

    /// Returns what it has overwritten.
    fn place(&mut self, client: usize) -> Vec<(Key, Value)> {
        let one = &self.queues[client][self.position[client]];
        self.position[client] += 1;
        one.reads.iter().for_each(|&read| *self.readers.entry(read).or_default() -= 1);
        one.writes.iter().map(|&(key, value)| (key, self.values.insert(key, value).unwrap_or(INITIAL))).collect()
    }

    fn take_back(&mut self, client: usize, overwritten: Vec<(Key, Value)>) {
        self.position[client] -= 1;
        let one = &self.queues[client][self.position[client]];
        one.reads.iter().for_each(|&read| *self.readers.entry(read).or_default() += 1);
        self.values.extend(overwritten);
    }
}
