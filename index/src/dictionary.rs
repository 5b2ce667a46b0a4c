//! Value interning: millions of numbers share a few thousand sets of attributes.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;
use hashbrown::HashTable;

const MAX_VALUE_BYTES: usize = 30;
/// A dictionary is copied whole on the first write after a snapshot, so it stays small.
const MAX_VALUES: usize = 1 << 15;
// Every value has a 16-bit code.
const _: () = assert!(MAX_VALUES <= 1 << u16::BITS);

/// Stands for a value within one [`Map`](crate::Map).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Code(pub u16);

#[derive(Clone)]
struct Slot {
    uses: u64,
    /// The uses that [`Dictionary::settle`] has reported.
    settled_uses: u64,
    is_unsettled: bool,
    len: u8,
    bytes: [u8; MAX_VALUE_BYTES],
}

impl Slot {
    #[inline]
    fn value(&self) -> &[u8] {
        &self.bytes[..usize::from(self.len)]
    }
}

#[derive(Clone, Default)]
pub(crate) struct Dictionary {
    slots: Vec<Slot>,
    by_value: HashTable<Code>,
    hasher: RandomState,
    free: Vec<Code>,
    unsettled: Vec<Code>,
}

impl Dictionary {
    #[inline]
    pub fn value(&self, code: Code) -> &[u8] {
        self.slots[usize::from(code.0)].value()
    }

    /// The code of `value`, or `None` if it is too long or the dictionary is full.
    #[inline]
    pub fn intern(&mut self, value: &[u8]) -> Option<Code> {
        let hash = self.hasher.hash_one(value);
        self.by_value.find(hash, |&code| self.value(code) == value).copied().or_else(|| self.add(hash, value))
    }

    #[cold]
    fn add(&mut self, hash: u64, value: &[u8]) -> Option<Code> {
        let mut bytes = [0; MAX_VALUE_BYTES];
        bytes.get_mut(..value.len())?.copy_from_slice(value);
        let slot = Slot { uses: 0, settled_uses: 0, is_unsettled: true, len: value.len() as u8, bytes };
        let code = if let Some(code) = self.free.pop() {
            self.slots[usize::from(code.0)] = slot;
            code
        } else if self.slots.len() < MAX_VALUES {
            self.slots.push(slot);
            Code((self.slots.len() - 1) as u16)
        } else {
            return None;
        };
        self.by_value.insert_unique(hash, code, |code| self.hasher.hash_one(self.slots[usize::from(code.0)].value()));
        self.unsettled.push(code);
        Some(code)
    }

    #[inline]
    pub fn count_use(&mut self, code: Code, change: i64) {
        let slot = &mut self.slots[usize::from(code.0)];
        slot.uses = slot.uses.wrapping_add_signed(change);
        if !slot.is_unsettled {
            slot.is_unsettled = true;
            self.unsettled.push(code);
        }
    }

    pub fn unsettled(&self) -> usize {
        self.unsettled.len()
    }

    /// Reports how the uses of each value have changed since the last call, and forgets the unused values.
    pub fn settle(&mut self, mut changed: impl FnMut(&[u8], i64)) {
        for code in self.unsettled.drain(..) {
            let slot = &mut self.slots[usize::from(code.0)];
            if slot.uses != slot.settled_uses {
                changed(slot.value(), slot.uses.wrapping_sub(slot.settled_uses).cast_signed());
            }
            (slot.settled_uses, slot.is_unsettled) = (slot.uses, false);
            if slot.uses == 0 {
                let entry = self.by_value.find_entry(self.hasher.hash_one(slot.value()), |&other| other == code);
                entry.expect("every value in a slot is in the table").remove();
                self.free.push(code);
            }
        }
    }
}
