//! Both dialects of PDBI. A key's value is a DN's `asd`.

use std::net::SocketAddr;

use super::plan::{Plan, Shape, Step};
use super::{Interface, KEYS, number, udr_soap};
use crate::checker::{INITIAL, Value};
use crate::support::{Server, Wire, pdbi};

const STANDBY_SIDE: u32 = 1008;
const NO_UPDATES: u32 = 1017;
const CONFLICT: u32 = 1031;

pub struct Epap;
pub struct Udr;

pub fn populate_epap(server: &Server) {
    server.client().all_ok(&Vec::from_iter((0..KEYS).map(|key| format!("ent_sub(dn {}, asd {INITIAL})", dn(key)))));
}

fn dn(key: usize) -> String {
    number("4477", key)
}

impl Interface for Epap {
    fn listener(&self) -> &'static str {
        "epap_pdbi"
    }

    fn registry(&self) -> &'static str {
        "portability"
    }

    fn shapes(&self) -> &'static [Shape] {
        &[Shape::Lone, Shape::Wide, Shape::Open]
    }

    fn connect(&self, address: SocketAddr) -> Option<Wire> {
        connect(address)
    }

    fn is_from_standby(&self, reply: &str) -> bool {
        pdbi::rc(reply) == STANDBY_SIDE
    }

    fn is_unconfirmed(&self, reply: &str) -> bool {
        reply.contains("not confirmed")
    }

    fn requests(&self, plan: &Plan) -> Vec<Vec<u8>> {
        if plan.shape != Shape::Wide {
            return one_by_one(plan, |key| format!("dn {}", dn(key)));
        }
        let dns: Vec<_> = plan.steps.iter().map(|step| dn(step.key)).collect();
        vec![pdbi::frame(&[match plan.steps[0].write {
            Some(value) => format!("upd_sub(dn {}, asd {value}, timeout 60)", dns.join(", dn ")),
            None => format!("rtrv_sub(bdn {}, edn {})", dns[0], dns[dns.len() - 1]),
        }])]
    }

    fn receive(&self, wire: &mut Wire) -> Option<String> {
        pdbi::read_reply(wire)
    }

    /// A transaction that only reads ends in 1017, but has held the lock like any other.
    fn understand(&self, plan: &Plan, reply: &str) -> Option<Vec<Value>> {
        let only_reads = plan.steps.iter().all(|step| step.write.is_none());
        assert!(pdbi::rc(reply) == 0 || only_reads && pdbi::rc(reply) == NO_UPDATES, "{plan:?} got {reply}");
        Some(values(reply))
    }
}

impl Interface for Udr {
    fn listener(&self) -> &'static str {
        "udr_pdbi"
    }

    fn registry(&self) -> &'static str {
        "subscribers"
    }

    fn shapes(&self) -> &'static [Shape] {
        &[Shape::Lone, Shape::Open]
    }

    fn connect(&self, address: SocketAddr) -> Option<Wire> {
        connect(address)
    }

    fn is_from_standby(&self, reply: &str) -> bool {
        pdbi::rc(reply) == STANDBY_SIDE
    }

    fn is_unconfirmed(&self, reply: &str) -> bool {
        reply.contains("not confirmed")
    }

    fn requests(&self, plan: &Plan) -> Vec<Vec<u8>> {
        one_by_one(plan, |key| match plan.uses_aliases {
            true => format!("imsi {}", udr_soap::imsi(key)),
            false => format!("dn {}", udr_soap::msisdn(key)),
        })
    }

    fn receive(&self, wire: &mut Wire) -> Option<String> {
        pdbi::read_reply(wire)
    }

    /// SOAP passes the lock, so only a commit vouches for what a transaction has read.
    fn understand(&self, plan: &Plan, reply: &str) -> Option<Vec<Value>> {
        match pdbi::rc(reply) {
            0 => Some(values(reply)),
            NO_UPDATES | CONFLICT if plan.shape == Shape::Open => None,
            _ => panic!("{plan:?} got {reply}"),
        }
    }
}

fn connect(address: SocketAddr) -> Option<Wire> {
    let mut wire = Wire::try_open(address).ok()?;
    wire.try_write(&pdbi::frame(&["connect(txnmode single, rspsize 32)"])).ok()?;
    pdbi::read_reply(&mut wire).filter(|reply| pdbi::rc(reply) == 0).map(|_| wire)
}

fn one_by_one(plan: &Plan, name: impl Fn(usize) -> String) -> Vec<Vec<u8>> {
    let is_open = plan.shape == Shape::Open;
    let timeout = if is_open { "" } else { ", timeout 60" };
    let steps = plan.steps.iter().map(|&Step { key, write }| match write {
        Some(value) => format!("upd_sub({}, asd {value}{timeout})", name(key)),
        None => format!("rtrv_sub({})", name(key)),
    });
    let begin = is_open.then(|| "begin_txn(type write, timeout 60)".to_owned());
    let end = is_open.then(|| if plan.is_doomed { "abort_txn()" } else { "end_txn()" }.to_owned());
    begin.into_iter().chain(steps).chain(end).map(|request| pdbi::frame(&[request])).collect()
}

fn values(reply: &str) -> Vec<Value> {
    pdbi::records(reply).iter().map(|record| pdbi::number(record, "asd").try_into().unwrap()).collect()
}
