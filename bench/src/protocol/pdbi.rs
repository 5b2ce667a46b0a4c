//! EPAP's PDBI.

use super::{Protocol, Reply, Unmatched, put};
use crate::workload::{Block, BlockRequest, NumberRequest, Operation, TransactionStep};

/// PDBI for single numbers in single-transaction mode, where each write commits by itself.
pub struct Pdbi;

impl Protocol for Pdbi {
    type Request = NumberRequest;

    const GREETING: &'static [u8] = b"connect(txnmode single)\0";

    fn check_greeting(reply: &mut Reply) -> Result<(), Unmatched> {
        reply.text(b"rsp (rc 0, data (connectId ")?.any_number()?.end(b", side active))\0")
    }

    #[inline]
    fn encode(NumberRequest { operation, dn, rn }: &NumberRequest, output: &mut Vec<u8>) {
        match operation {
            Operation::Write => put!(output, b"ent_sub(dn ", dn, b", pt 1, rn ", rn, b")\0"),
            Operation::Read => put!(output, b"rtrv_sub(dn ", dn, b")\0"),
            Operation::Update => put!(output, b"upd_sub(dn ", dn, b", rn ", rn, b")\0"),
            Operation::Delete => put!(output, b"dlt_sub(dn ", dn, b")\0"),
        }
    }

    #[inline]
    fn check(NumberRequest { operation, dn, rn }: &NumberRequest, reply: &mut Reply) -> Result<(), Unmatched> {
        if *operation != Operation::Read {
            return check_committed(reply);
        }
        reply.text(b"rsp (rc 0, data (segment 1, dns (dn (id ")?.text(dn)?;
        reply.text(b", pt 1, rn ")?.text(rn)?.end(b"))))\0")
    }
}

/// The requests of [`Pdbi`] to the floor, which reads none of them and so always names the same number.
pub struct PdbiFloor;

impl PdbiFloor {
    pub const FOUND: &[u8] = b"rsp (rc 0, data (segment 1, dns (dn (id 440000000000, pt 1, rn d100))))\0";
    pub const COMMITTED: &[u8] = b"rsp (rc 0, data (dblevel 1000000))\0";
}

impl Protocol for PdbiFloor {
    type Request = NumberRequest;

    #[inline]
    fn encode(request: &NumberRequest, output: &mut Vec<u8>) {
        Pdbi::encode(request, output);
    }

    #[inline]
    fn check(request: &NumberRequest, reply: &mut Reply) -> Result<(), Unmatched> {
        Pdbi::check(&NumberRequest { dn: *b"440000000000", rn: *b"d100", ..*request }, reply)
    }
}

/// PDBI in normal mode, where writes commit together at the end of their transaction.
pub struct PdbiTransactions;

impl Protocol for PdbiTransactions {
    type Request = TransactionStep;

    const GREETING: &'static [u8] = b"connect(txnmode normal)\0";

    fn check_greeting(reply: &mut Reply) -> Result<(), Unmatched> {
        Pdbi::check_greeting(reply)
    }

    fn encode(step: &TransactionStep, output: &mut Vec<u8>) {
        match step {
            TransactionStep::Begin => put!(output, b"begin_txn(type write)\0"),
            TransactionStep::Write(request) => Pdbi::encode(request, output),
            TransactionStep::End => put!(output, b"end_txn()\0"),
        }
    }

    fn check(step: &TransactionStep, reply: &mut Reply) -> Result<(), Unmatched> {
        match step {
            TransactionStep::Begin | TransactionStep::Write(_) => reply.end(b"rsp (rc 0)\0"),
            TransactionStep::End => check_committed(reply),
        }
    }
}

/// PDBI for blocks of numbers.
pub struct PdbiBlocks;

impl Protocol for PdbiBlocks {
    type Request = BlockRequest;

    const GREETING: &'static [u8] = Pdbi::GREETING;

    fn check_greeting(reply: &mut Reply) -> Result<(), Unmatched> {
        Pdbi::check_greeting(reply)
    }

    fn encode(request: &BlockRequest, output: &mut Vec<u8>) {
        match request {
            BlockRequest::Write(Block { bdn, edn, rn }) => {
                put!(output, b"ent_sub(bdn ", bdn, b", edn ", edn, b", pt 1, rn ", rn, b")\0");
            }
            BlockRequest::Read(dn, _) => put!(output, b"rtrv_sub(dn ", dn, b")\0"),
        }
    }

    fn check(request: &BlockRequest, reply: &mut Reply) -> Result<(), Unmatched> {
        let BlockRequest::Read(_, Block { bdn, edn, rn }) = request else { return check_committed(reply) };
        reply.text(b"rsp (rc 0, data (segment 1, dnblocks (dnblock (bdn ")?.text(bdn)?;
        reply.text(b", edn ")?.text(edn)?.text(b", pt 1, rn ")?.text(rn)?.end(b"))))\0")
    }
}

#[inline]
pub(super) fn check_committed(reply: &mut Reply) -> Result<(), Unmatched> {
    reply.text(b"rsp (rc 0, data (dblevel ")?.any_number()?.end(b"))\0")
}

#[cfg(test)]
mod tests {
    use super::super::reply::assert_exchange;
    use super::*;

    const COMMITTED: &str = "rsp (rc 0, data (dblevel 41))\0";

    #[test]
    fn numbers() {
        let found = "rsp (rc 0, data (segment 1, dns (dn (id 447700900123, pt 1, rn d101))))\0";
        for (operation, sent, right) in [
            (Operation::Write, "ent_sub(dn 447700900123, pt 1, rn d101)\0", COMMITTED),
            (Operation::Read, "rtrv_sub(dn 447700900123)\0", found),
            (Operation::Update, "upd_sub(dn 447700900123, rn d101)\0", COMMITTED),
            (Operation::Delete, "dlt_sub(dn 447700900123)\0", COMMITTED),
        ] {
            assert_exchange::<Pdbi>(&NumberRequest { operation, dn: *b"447700900123", rn: *b"d101" }, sent, right);
        }
    }

    #[test]
    fn blocks() {
        let block = Block { bdn: *b"447700900100", edn: *b"4477009001ff", rn: *b"d101" };
        let fields = "bdn 447700900100, edn 4477009001ff, pt 1, rn d101";
        assert_exchange::<PdbiBlocks>(&BlockRequest::Write(block), format!("ent_sub({fields})\0"), COMMITTED);
        assert_exchange::<PdbiBlocks>(
            &BlockRequest::Read(*b"447700900123", block),
            "rtrv_sub(dn 447700900123)\0",
            format!("rsp (rc 0, data (segment 1, dnblocks (dnblock ({fields}))))\0"),
        );
    }
}
