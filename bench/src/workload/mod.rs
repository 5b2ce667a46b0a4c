//! What to ask a server, whatever the protocol.
//!
//! A workload is a pure function from a request's index to the request and the facts that its reply must show. So
//! the generator keeps no copy of the data, and any run can check what an earlier run wrote.

mod blocks;
mod lookup;
mod numbers;
mod profiles;
mod shuffle;
mod transactions;

pub use blocks::{Block, BlockRequest, Blocks, Layout};
pub use lookup::Lookup;
pub use numbers::{NumberRequest, Numbers, Operation};
pub use profiles::Profile;
pub use shuffle::pick;
pub use transactions::TransactionStep;

/// A 12-digit number, as text.
pub type Dn = [u8; 12];

/// A routing number, as text.
pub type Rn = [u8; 4];

const ROUTING_NUMBERS: u64 = 64;

/// The two digits of each value below 100.
const DIGIT_PAIRS: [[u8; 2]; 100] = {
    let mut pairs = [[0; 2]; 100];
    let mut value = 0;
    while value < 100 {
        pairs[value as usize] = [b'0' + value / 10, b'0' + value % 10];
        value += 1;
    }
    pairs
};

pub fn routing_numbers() -> impl Iterator<Item = Rn> {
    (0..ROUTING_NUMBERS).map(routing_number)
}

/// One of the routing numbers `d100` to `d163`. Consecutive choices differ.
#[inline]
fn routing_number(choice: u64) -> Rn {
    let [tens, units] = DIGIT_PAIRS[(choice % ROUTING_NUMBERS) as usize];
    [b'd', b'1', tens, units]
}
