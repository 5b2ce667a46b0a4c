//! Requests whose work is done in slices, or spared by an index, give the answers that they would in one go.

mod blocks;
mod pools;
