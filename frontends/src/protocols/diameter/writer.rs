//! Writing messages and their attributes.

use super::dictionary::{AvpId, Code, VENDOR_3GPP, avp};
use super::message::{Avp, HAS_VENDOR, Header, IS_MANDATORY, VERSION};

/// Appends to a buffer. What it is given must fit the 24 bits of a length.
pub struct Writer<'out>(pub &'out mut Vec<u8>);

impl Writer<'_> {
    #[inline]
    pub fn message(&mut self, header: Header, avps: impl FnOnce(&mut Self)) {
        let Header { flags, command, application, hop_by_hop, end_to_end } = header;
        let start = self.0.len();
        self.words([u32::from(VERSION) << 24, u32::from(flags) << 24 | command, application, hop_by_hop, end_to_end]);
        avps(self);
        self.put_length(start, 1);
    }

    #[inline]
    pub fn group(&mut self, id: AvpId, members: impl FnOnce(&mut Self)) -> &mut Self {
        self.avp(id, if id.is_mandatory() { IS_MANDATORY } else { 0 }, members)
    }

    #[inline]
    pub fn bytes(&mut self, id: AvpId, data: &[u8]) -> &mut Self {
        self.group(id, |out| _ = out.raw(data))
    }

    #[inline]
    pub fn number(&mut self, id: AvpId, number: u32) -> &mut Self {
        self.bytes(id, &number.to_be_bytes())
    }

    pub fn copy(&mut self, avp: Avp<'_>) -> &mut Self {
        self.avp(avp.id, avp.flags & IS_MANDATORY, |out| _ = out.raw(avp.data))
    }

    #[inline]
    pub fn result(&mut self, code: Code) -> &mut Self {
        match code {
            Code::Base(number) => self.number(avp::RESULT_CODE, number),
            Code::Experimental(number) => self.group(avp::EXPERIMENTAL_RESULT, |out| {
                out.number(avp::VENDOR_ID, VENDOR_3GPP).number(avp::EXPERIMENTAL_RESULT_CODE, number);
            }),
        }
    }

    #[inline]
    pub fn application(&mut self, id: u32) -> &mut Self {
        self.group(avp::VENDOR_SPECIFIC_APPLICATION_ID, |out| {
            out.number(avp::VENDOR_ID, VENDOR_3GPP).number(avp::AUTH_APPLICATION_ID, id);
        })
    }

    /// An attribute's data, or whole attributes.
    #[inline]
    pub fn raw(&mut self, bytes: &[u8]) -> &mut Self {
        self.0.extend_from_slice(bytes);
        self
    }

    #[inline]
    fn avp(&mut self, id: AvpId, flags: u8, data: impl FnOnce(&mut Self)) -> &mut Self {
        let start = self.0.len();
        match id.vendor {
            0 => self.words([id.code, u32::from(flags) << 24]),
            vendor => self.words([id.code, u32::from(flags | HAS_VENDOR) << 24, vendor]),
        }
        data(self);
        self.put_length(start, 5);
        let end = start + (self.0.len() - start).next_multiple_of(4);
        self.raw(&[0; 4]).0.truncate(end);
        self
    }

    #[inline]
    fn words<const N: usize>(&mut self, words: [u32; N]) {
        self.raw(words.map(u32::to_be_bytes).as_flattened());
    }

    #[inline]
    fn put_length(&mut self, start: usize, offset: usize) {
        let length = (self.0.len() - start) as u32;
        self.0[start + offset..][..3].copy_from_slice(&length.to_be_bytes()[1..]);
    }
}
