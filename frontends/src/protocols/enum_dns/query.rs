//! Reading a query (RFC 1035, with the EDNS of RFC 6891).

use crate::codecs::dns_name::{MAX_LABEL_BYTES, MAX_NAME_BYTES};

pub const HEADER_BYTES: usize = 12;

/// The types of record.
pub mod kind {
    pub const NS: u16 = 2;
    pub const CNAME: u16 = 5;
    pub const SOA: u16 = 6;
    pub const NAPTR: u16 = 35;
    pub const OPT: u16 = 41;
    pub const IXFR: u16 = 251;
    pub const AXFR: u16 = 252;
    pub const ANY: u16 = 255;
}

pub const CLASS_IN: u16 = 1;
pub const CLASS_ANY: u16 = 255;

#[derive(Clone, Copy)]
pub struct Query<'a> {
    /// The name, type and class as they were sent.
    pub question: &'a [u8],
    pub name: &'a [u8],
    pub kind: u16,
    pub class: u16,
    pub edns: Option<Edns>,
}

#[derive(Clone, Copy)]
pub struct Edns {
    pub payload_bytes: u16,
    pub version: u8,
    pub wants_dnssec: bool,
}

impl<'a> Query<'a> {
    /// `None` unless the message has one question, and whole records after it.
    #[inline]
    pub fn parse(message: &'a [u8]) -> Option<Self> {
        let mut input = message.get(4..)?;
        let [1, answers, authorities, additions] = take_words(&mut input)? else { return None };
        let start = input;
        let name = input.split_off(..name_length(input)?)?;
        let [kind, class] = take_words(&mut input)?;
        let mut query = Self { question: &start[..name.len() + 4], name, kind, class, edns: None };
        for _ in 0..u32::from(answers) + u32::from(authorities) + u32::from(additions) {
            let is_root = input.first() == Some(&0);
            skip_name(&mut input)?;
            let [kind, class, version, flags, length] = take_words(&mut input)?;
            input.split_off(..usize::from(length))?;
            let edns = Edns { payload_bytes: class, version: version as u8, wants_dnssec: flags >> 15 == 1 };
            if kind == kind::OPT && (query.edns.replace(edns).is_some() || !is_root) {
                return None;
            }
        }
        Some(query)
    }
}

#[inline]
fn take_words<const N: usize>(input: &mut &[u8]) -> Option<[u16; N]> {
    let bytes = input.split_off(..2 * N)?;
    Some(std::array::from_fn(|at| u16::from_be_bytes([bytes[2 * at], bytes[2 * at + 1]])))
}

/// A question's name is the first, so it has nothing to point to.
#[inline]
fn name_length(bytes: &[u8]) -> Option<usize> {
    let mut at = 0;
    loop {
        match *bytes.get(at).filter(|_| at < MAX_NAME_BYTES)? {
            0 => return Some(at + 1),
            length @ ..=MAX_LABEL_BYTES => at += 1 + usize::from(length),
            _ => return None,
        }
    }
}

fn skip_name(input: &mut &[u8]) -> Option<()> {
    loop {
        match *input.split_off_first()? {
            0 => return Some(()),
            length @ ..=MAX_LABEL_BYTES => input.split_off(..usize::from(length))?,
            0xc0.. => return input.split_off_first().map(drop),
            _ => return None,
        };
    }
}
