//! An endless, repeatable run of writes that all succeed, and the records that they leave.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use fastrand::Rng;

use super::records::{Block, Digits, Dn, Records};

/// Must have run before any workload.
pub const SETUP: &str = "ent_entity(id 5b, type SP, pctype natl, pc 77, ri GT)";

const DNS_PER_IMSI: usize = 8;
const BLOCK_WIDTH: Digits = 0x1000;

#[derive(Clone)]
pub struct Workload {
    keys: RangeInclusive<Digits>,
    rng: Rng,
    records: Records,
    /// The last `asd` given out. Each write has its own, so that a record tells which one made it.
    stamp: Digits,
}

impl Workload {
    pub fn new(writer: u64, rng: Rng) -> Self {
        let first = 0x4400_0000_0000 + (writer << 32);
        Self { keys: first..=first + 0xffff_ffff, rng, records: Records::default(), stamp: 0 }
    }

    /// The DNs and IMSIs that only this workload writes. They are drawn at random, so a write's keys span shards.
    pub fn keys(&self) -> RangeInclusive<Digits> {
        self.keys.clone()
    }

    pub fn records(&self) -> &Records {
        &self.records
    }

    /// The requests of the next atomic write: one update, or a transaction of several.
    pub fn next_write(&mut self) -> Vec<String> {
        if self.rng.u8(..25) > 0 {
            let (verb, parameters) = self.next_update();
            return vec![format!("{verb}({parameters}, timeout 60)")];
        }
        let mut requests = vec!["begin_txn(type write, timeout 60)".to_owned()];
        let mut add = |(verb, parameters)| requests.push(format!("{verb}({parameters})"));
        for _ in 0..self.rng.u8(1..8) {
            add(self.next_update());
        }
        // Last, so that nothing undoes it and the transaction is sure to change something.
        add(self.enter_dns());
        requests.push("end_txn()".to_owned());
        requests
    }

    fn next_update(&mut self) -> Update {
        let update = match self.rng.u8(..12) {
            0..2 => self.enter_imsi(),
            2..5 => self.move_dn(),
            5 => self.delete_dn(),
            6 => self.delete_imsi(),
            7 => self.enter_block(),
            8..10 => self.split_block(),
            _ => None,
        };
        update.unwrap_or_else(|| self.enter_dns())
    }

    fn enter_dns(&mut self) -> Update {
        let asd = self.next_stamp();
        let dns = self.add_dns(Dn { imsi: None, asd: Some(asd) });
        ("ent_sub", format!("{}, asd {asd:x}", parameters(&dns)))
    }

    fn enter_imsi(&mut self) -> Option<Update> {
        let imsi = Some(self.rng.u64(self.keys())).filter(|imsi| !self.records.imsis.contains_key(imsi))?;
        let dns = self.add_dns(Dn { imsi: Some(imsi), asd: None });
        let update = ("ent_sub", format!("imsi {imsi:x}, {}, sp 5b", parameters(&dns)));
        self.records.imsis.insert(imsi, dns);
        Some(update)
    }

    /// Touches a key that the request does not name: the IMSI that the DN leaves.
    fn move_dn(&mut self) -> Option<Update> {
        let (dn, imsi) = (self.pick(|records| &records.dns)?, self.pick(|records| &records.imsis)?);
        let members = self.records.imsis.get_mut(&imsi)?;
        if members.len() == DNS_PER_IMSI || !members.insert(dn) {
            return None;
        }
        if let Some(former) = self.records.dns.get_mut(&dn).unwrap().imsi.replace(imsi) {
            self.records.imsis.get_mut(&former).unwrap().remove(&dn);
        }
        Some(("upd_sub", format!("dn {dn:x}, imsi {imsi:x}")))
    }

    fn delete_dn(&mut self) -> Option<Update> {
        let dn = self.pick(|records| &records.dns)?;
        if let Some(imsi) = self.records.dns.remove(&dn).unwrap().imsi {
            self.records.imsis.get_mut(&imsi).unwrap().remove(&dn);
        }
        Some(("dlt_sub", format!("dn {dn:x}")))
    }

    fn delete_imsi(&mut self) -> Option<Update> {
        let imsi = self.pick(|records| &records.imsis)?;
        for dn in self.records.imsis.remove(&imsi).unwrap() {
            self.records.dns.remove(&dn);
        }
        Some(("dlt_sub", format!("imsi {imsi:x}")))
    }

    fn enter_block(&mut self) -> Option<Update> {
        let first = self.rng.u64(self.keys()) / BLOCK_WIDTH * BLOCK_WIDTH;
        (!self.records.blocks.contains_key(&first)).then(|| self.add_block(first, first + BLOCK_WIDTH - 1))
    }

    /// Enters the middle third of a block, which makes three records of one.
    fn split_block(&mut self) -> Option<Update> {
        let first = self.pick(|records| &records.blocks)?;
        let outer = self.records.blocks[&first];
        let third = Some((outer.last - first) / 3).filter(|&third| third >= 2)?;
        self.records.blocks.insert(first, Block { last: first + third - 1, ..outer });
        self.records.blocks.insert(outer.last - third + 1, outer);
        Some(self.add_block(first + third, outer.last - third))
    }

    fn add_block(&mut self, first: Digits, last: Digits) -> Update {
        let asd = self.next_stamp();
        self.records.blocks.insert(first, Block { last, asd });
        ("ent_sub", format!("bdn {first:x}, edn {last:x}, asd {asd:x}"))
    }

    fn add_dns(&mut self, record: Dn) -> BTreeSet<Digits> {
        let count = self.rng.usize(2..=DNS_PER_IMSI);
        let candidates = std::iter::repeat_with(|| self.rng.u64(self.keys.clone()));
        let dns: BTreeSet<_> = candidates.filter(|dn| !self.records.dns.contains_key(dn)).take(count).collect();
        self.records.dns.extend(dns.iter().map(|&dn| (dn, record)));
        dns
    }

    /// A random key of a table, unless it is empty.
    fn pick<V>(&mut self, table: impl Fn(&Records) -> &BTreeMap<Digits, V>) -> Option<Digits> {
        let from = self.rng.u64(self.keys());
        let table = table(&self.records);
        table.range(from..).chain(table).next().map(|(&key, _)| key)
    }

    fn next_stamp(&mut self) -> Digits {
        self.stamp += 1;
        self.stamp
    }
}

/// A verb and its parameters.
type Update = (&'static str, String);

fn parameters(dns: &BTreeSet<Digits>) -> String {
    dns.iter().map(|dn| format!("dn {dn:x}")).collect::<Vec<_>>().join(", ")
}
