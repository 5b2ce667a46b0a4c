//! Blocks of numbers, created in shuffled order. A block's digits count in hexadecimal.

use super::shuffle::{Shuffle, pick};
use super::{Dn, Rn, routing_number};

const LOWEST: u64 = 0x4400_0000_0000;

/// From the start of one block to the start of the next.
const STRIDE: u64 = 0x100;

/// No other block has it, as a block must differ from the one that it splits.
const MASTER_RN: Rn = *b"d199";

/// How the blocks lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layout {
    /// Each block touches the next.
    SideBySide,
    /// All lie in one master block, of which a fragment remains between each two.
    CutFromMaster,
}

/// The numbers from `bdn` to `edn`, both included.
#[derive(Clone, Copy, Debug)]
pub struct Block {
    pub bdn: Dn,
    pub edn: Dn,
    pub rn: Rn,
}

/// An operation on a block.
#[derive(Clone, Copy, Debug)]
pub enum BlockRequest {
    Write(Block),
    /// Look up a number, which must be found in the block.
    Read(Dn, Block),
}

/// A set of blocks.
#[derive(Clone, Copy, Debug)]
pub struct Blocks {
    count: u64,
    layout: Layout,
    shuffle: Shuffle,
}

impl Blocks {
    pub fn new(count: u64, layout: Layout) -> Self {
        Self { count, layout, shuffle: Shuffle::new(count) }
    }

    /// The block that must exist before the others are written, if the layout has one.
    pub fn master(&self) -> Option<Block> {
        let edn = hexadecimal(LOWEST + self.count * STRIDE - 1);
        (self.layout == Layout::CutFromMaster).then_some(Block { bdn: hexadecimal(LOWEST), edn, rn: MASTER_RN })
    }

    /// Write `index`, which must be below the count of blocks.
    pub fn write(&self, index: u64) -> BlockRequest {
        BlockRequest::Write(self.block(self.shuffle.at(index)))
    }

    /// Read `index`, of the middle of a random block.
    pub fn read(&self, index: u64) -> BlockRequest {
        let place = pick(index, self.count);
        BlockRequest::Read(hexadecimal(LOWEST + place * STRIDE + STRIDE / 2), self.block(place))
    }

    fn block(&self, place: u64) -> Block {
        let margin = match self.layout {
            Layout::SideBySide => 0,
            Layout::CutFromMaster => STRIDE / 4,
        };
        let start = LOWEST + place * STRIDE;
        Block {
            bdn: hexadecimal(start + margin),
            edn: hexadecimal(start + STRIDE - 1 - margin),
            rn: routing_number(place),
        }
    }
}

fn hexadecimal(number: u64) -> Dn {
    std::array::from_fn(|place| b"0123456789abcdef"[(number >> (44 - 4 * place)) as usize % 16])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_side_by_side_touch_and_differ() {
        let blocks = Blocks::new(2, Layout::SideBySide);
        let (first, second) = (blocks.block(0), blocks.block(1));
        assert_eq!((&first.edn, &second.bdn), (b"4400000000ff", b"440000000100"));
        assert_ne!(first.rn, second.rn);
        assert!(blocks.master().is_none());
    }

    #[test]
    fn cut_blocks_lie_strictly_inside_their_master() {
        let blocks = Blocks::new(300, Layout::CutFromMaster);
        let master = blocks.master().unwrap();
        for index in 0..1000 {
            let BlockRequest::Read(dn, block) = blocks.read(index) else { panic!("not a read") };
            assert!([master.bdn, block.bdn, dn, block.edn, master.edn].is_sorted_by(|low, high| low < high));
            assert_ne!(block.rn, master.rn);
        }
    }
}
