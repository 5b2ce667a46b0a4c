//! The text of the fields that many numbers share, which each shard formats once.
//!
//! Millions of numbers have a few hundred different records between them. So a reply mostly copies its fields from a
//! direct-mapped cache, whose key is the stored record. An entry therefore can't become stale.

use std::cell::RefCell;

use dialbook_domain::portability::PackedFields;

use super::prefixes::Prefixes;
use super::rows;
use crate::codecs::pdbi::{Items, Value};

const SLOT_BITS: u32 = 10;
/// What is left of a cache line.
const MAX_TEXT_BYTES: usize = 47;

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Slot {
    key: Option<PackedFields>,
    length: u8,
    text: [u8; MAX_TEXT_BYTES],
}

const _: () = assert!(size_of::<Slot>() == 64);

thread_local! {
    static SLOTS: RefCell<Box<[Slot]>> =
        RefCell::new(vec![Slot { key: None, length: 0, text: [0; MAX_TEXT_BYTES] }; 1 << SLOT_BITS].into());
}

/// What [`rows::fields`] adds to a list that has an item already.
pub struct FormattedFields(pub PackedFields, pub Prefixes);

impl Value for FormattedFields {
    #[inline(always)]
    fn write_to(self, out: &mut Vec<u8>) {
        SLOTS.with_borrow_mut(|slots| {
            let slot = &mut slots[(self.0.hash() >> (u64::BITS - SLOT_BITS)) as usize];
            if slot.key != Some(self.0) {
                return self.format(slot, out);
            }
            let end = out.len() + usize::from(slot.length);
            out.extend_from_slice(&slot.text);
            out.truncate(end);
        });
    }
}

impl FormattedFields {
    #[inline(never)]
    fn format(self, slot: &mut Slot, out: &mut Vec<u8>) {
        let (start, fields) = (out.len(), self.0.unpack());
        rows::fields(Items::new(out).value(""), &fields, self.1);
        let text = &out[start..];
        // How a DN is shown depends on the settings too.
        if text.len() <= MAX_TEXT_BYTES && fields.nsdn.is_none() {
            (slot.key, slot.length) = (Some(self.0), text.len() as u8);
            slot.text[..text.len()].copy_from_slice(text);
        }
    }
}

#[cfg(test)]
mod tests {
    use dialbook_domain::portability::{Fields, SubscriberType};
    use dialbook_domain::{Digits, Number};

    use super::super::prefixes::Prefix;
    use super::*;

    fn number<N: Number>(length: usize, value: u64) -> Option<N> {
        N::new(Digits::new(length, value)?)
    }

    #[test]
    fn the_cache_gives_the_text_that_formatting_gives() {
        let mut packed_records = 0;
        // More records than slots, each asked for again, with and without a prefix.
        for (n, prefix) in (0..6000).flat_map(|n| [(n, None), (n, Digits::parse(b"44")), (n / 2, None)]) {
            let has = |bit: u32| n >> bit & 1 == 1;
            let fields = Fields {
                pt: has(0).then_some((n % 37) as u8),
                rn: number(n as usize % 16, n),
                grn: number(n as usize % 7, n),
                nsdn: number(5, 0x44000 + n % 16).filter(|_| has(4) && has(5)),
                st: if has(6) { SubscriberType::Private } else { SubscriberType::Public },
                cgbl: has(7),
                cdbl: has(8),
                ..Fields::default()
            };
            let Some(packed) = PackedFields::new(fields) else { continue };
            let prefixes = Prefixes { dn: Prefix(prefix), ..Prefixes::default() };
            let (mut cached, mut plain) = (b"id 1".to_vec(), Vec::new());
            FormattedFields(packed, prefixes).write_to(&mut cached);
            rows::fields(Items::new(&mut plain).value("id 1"), &fields, prefixes);
            assert_eq!(str::from_utf8(&cached), str::from_utf8(&plain));
            packed_records += 1;
        }
        assert!(packed_records > 10_000, "{packed_records}");
    }
}
