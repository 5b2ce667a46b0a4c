//! A file as the cache has it and as the disk has it.

use std::collections::BTreeSet;

use fastrand::Rng;

const SECTOR_BYTES: usize = 512;
/// A write puts the whole of each block that it touches at risk.
const BLOCK_BYTES: usize = 4096;

#[derive(Default)]
pub struct Contents {
    pub cached: Vec<u8>,
    durable: Vec<u8>,
    unsynced_blocks: BTreeSet<usize>,
}

impl Contents {
    pub fn write(&mut self, bytes: &[u8], offset: usize) {
        if !bytes.is_empty() {
            let end = offset + bytes.len();
            grow(&mut self.cached, end);
            self.cached[offset..end].copy_from_slice(bytes);
            self.unsynced_blocks.extend(offset / BLOCK_BYTES..end.div_ceil(BLOCK_BYTES));
        }
    }

    pub fn resize(&mut self, size: usize) {
        grow(&mut self.cached, size);
        self.cached.truncate(size);
    }

    pub fn sync(&mut self) {
        self.durable.clone_from(&self.cached);
        self.unsynced_blocks.clear();
    }

    /// Keeps, loses or garbles each sector that is not synced, and returns how many it garbled.
    pub fn lose_cache(&mut self, random: &mut Rng) -> u64 {
        let sizes = [self.cached.len(), self.durable.len()];
        let (mut left, mut garbled) = (std::mem::take(&mut self.durable), 0);
        grow(&mut left, self.cached.len());
        // Harsh odds leave no frame whole, and so would hide what only nearly whole ones show.
        let odds = random.choice([3, 12, 100]).unwrap();
        for block in std::mem::take(&mut self.unsynced_blocks) {
            for start in (block * BLOCK_BYTES..self.cached.len()).step_by(SECTOR_BYTES).take(BLOCK_BYTES / SECTOR_BYTES)
            {
                let sector = start..self.cached.len().min(start + SECTOR_BYTES);
                let (bytes, fate) = (&mut left[sector.clone()], random.u32(..odds));
                match fate {
                    0 => continue,
                    1 if random.bool() => random.fill(bytes),
                    _ => {
                        bytes.copy_from_slice(&self.cached[sector]);
                        bytes[random.usize(..bytes.len())] ^= u8::from(fate == 1) << random.u8(..8);
                    }
                }
                garbled += u64::from(fate == 1);
            }
        }
        left.truncate(random.choice(sizes).unwrap());
        self.cached = left;
        self.sync();
        garbled
    }

    /// As a failing disk does, long after the write.
    pub fn rot(&mut self, random: &mut Rng) {
        let at = random.usize(..self.cached.len());
        self.cached[at] ^= 1 << random.u8(..8);
        self.sync();
    }
}

fn grow(bytes: &mut Vec<u8>, size: usize) {
    bytes.extend_from_slice(&vec![0; size.saturating_sub(bytes.len())]);
}
