//! ENUM's NAPTR queries.

use super::{Protocol, Reply, Unmatched, put};
use crate::workload::{Dn, Lookup, NumberRequest};

/// Over UDP. The generator has the id that starts each message.
pub struct Naptr;

#[inline]
fn labels(dn: &Dn) -> [u8; 24] {
    std::array::from_fn(|at| if at % 2 == 0 { 1 } else { dn[dn.len() - 1 - at / 2] })
}

const ZONE_TYPE_AND_CLASS: &[u8; 15] = b"\x04e164\x04arpa\0\0\x23\0\x01";

impl Protocol for Naptr {
    type Request = Lookup<NumberRequest>;

    #[inline]
    fn encode(lookup: &Self::Request, output: &mut Vec<u8>) {
        let (Lookup::Known(NumberRequest { dn, .. }) | Lookup::Unknown(dn)) = lookup;
        put!(output, b"\0\0\0\x01\0\0\0\0\0\0", &labels(dn), ZONE_TYPE_AND_CLASS);
    }

    #[inline]
    fn check(lookup: &Self::Request, reply: &mut Reply) -> Result<(), Unmatched> {
        match lookup {
            Lookup::Known(NumberRequest { dn, rn, .. }) => {
                reply.text(b"\x84\0\0\x01\0\x01\0\0\0\0")?.text(&labels(dn))?.text(ZONE_TYPE_AND_CLASS)?;
                reply.text(b"\xc0\x0c\0\x23\0\x01\0\0\0\x3c\0\x3b\0\x0a\0\x64\x01u\x0cE2U+pstn:tel\x26!^.*$!tel:+")?;
                reply.text(dn)?.text(b";npdi;rn=+")?.text(rn)?.end(b"!\0")
            }
            // NXDOMAIN, and the zone's SOA with any serial.
            Lookup::Unknown(dn) => {
                reply.text(b"\x84\x03\0\x01\0\0\0\x01\0\0")?.text(&labels(dn))?.text(ZONE_TYPE_AND_CLASS)?;
                reply.text(b"\xc0\x24\0\x06\0\x01\0\0\0\x3c\0\x35\x09localhost\0\x0ahostmaster\x09localhost\0")?;
                reply.bytes(4)?;
                reply.end(b"\0\0\x0e\x10\0\0\x02\x58\0\x01\x51\x80\0\0\0\x3c")
            }
        }
    }
}

/// Over TCP, where a message follows its length. Answers come in order, so every id is the same.
pub struct NaptrTcp;

impl Protocol for NaptrTcp {
    type Request = Lookup<NumberRequest>;

    #[inline]
    fn encode(lookup: &Self::Request, output: &mut Vec<u8>) {
        put!(output, b"\0\x33\0\x01");
        Naptr::encode(lookup, output);
    }

    #[inline]
    fn check(lookup: &Self::Request, reply: &mut Reply) -> Result<(), Unmatched> {
        let length = match lookup {
            Lookup::Known(_) => 122,
            Lookup::Unknown(_) => 116,
        };
        Naptr::check(lookup, reply.text(&[0, length, 0, 1])?)
    }
}

impl Naptr {
    /// The line of a zone file that gives the same answer.
    pub fn write_record(NumberRequest { dn, rn, .. }: &NumberRequest, output: &mut Vec<u8>) {
        output.extend(dn.iter().rev().flat_map(|&digit| [digit, b'.']));
        put!(output, br#"e164.arpa. 60 NAPTR 10 100 "u" "E2U+pstn:tel" "!^.*$!tel:+"#, dn, b";npdi;rn=+", rn);
        put!(output, b"!\" .\n");
    }
}
