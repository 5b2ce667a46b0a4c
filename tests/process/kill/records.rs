//! The records of one writer, as its workload expects them or as a server has them.

use std::collections::{BTreeMap, BTreeSet};

use super::workload::Workload;
use crate::support::Client;
use crate::support::pdbi::field;

/// A DN, an IMSI or an `asd`, whose digits are hexadecimal.
pub type Digits = u64;

/// Both sides of the link between a DN and its IMSI are kept, so that half a move shows.
#[derive(Clone, Default, PartialEq)]
pub struct Records {
    pub dns: BTreeMap<Digits, Dn>,
    pub imsis: BTreeMap<Digits, BTreeSet<Digits>>,
    /// By their first DN.
    pub blocks: BTreeMap<Digits, Block>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dn {
    pub imsi: Option<Digits>,
    pub asd: Option<Digits>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Block {
    pub last: Digits,
    pub asd: Digits,
}

impl Records {
    /// What the server has among the keys that `workload` owns.
    pub fn retrieve(client: &mut Client, workload: &Workload) -> Self {
        let (first, last) = workload.keys().into_inner();
        let mut records = Self::default();
        for dn in client.retrieve(&format!("rtrv_sub(bdn {first:x}, edn {last:x})")) {
            records.dns.insert(digits(&dn, "id").unwrap(), Dn { imsi: digits(&dn, "imsi"), asd: digits(&dn, "asd") });
        }
        for imsi in client.retrieve(&format!("rtrv_sub(bimsi {first:x}, eimsi {last:x})")) {
            let dns = imsi.split(['(', ')']).nth(1).into_iter().flat_map(|list| list.split(", "));
            records.imsis.insert(digits(&imsi, "id").unwrap(), dns.map(parse).collect());
        }
        for block in client.retrieve(&format!("rtrv_sub(bdn {first:x}, edn {last:x}, type block)")) {
            let [first, last, asd] = ["bdn", "edn", "asd"].map(|label| digits(&block, label).unwrap());
            records.blocks.insert(first, Block { last, asd });
        }
        records
    }

    pub fn differences_from(&self, expected: &Self) -> String {
        let (found, expected) = (self.lines(), expected.lines());
        let missing = expected.difference(&found).map(|line| format!("- {line}\n"));
        missing.chain(found.difference(&expected).map(|line| format!("+ {line}\n"))).collect()
    }

    fn lines(&self) -> BTreeSet<String> {
        let dns = self.dns.iter().map(|dn| format!("dn {dn:x?}"));
        let imsis = self.imsis.iter().map(|imsi| format!("imsi {imsi:x?}"));
        dns.chain(imsis).chain(self.blocks.iter().map(|block| format!("block {block:x?}"))).collect()
    }
}

fn digits(record: &str, label: &str) -> Option<Digits> {
    field(record, label).map(parse)
}

fn parse(digits: &str) -> Digits {
    Digits::from_str_radix(digits, 16).unwrap()
}
