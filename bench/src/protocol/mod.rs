//! Wire formats: a request to bytes, and a check of the bytes that come back. No I/O.

mod diameter;
mod dns;
mod pdbi;
mod pool;
mod reply;
mod resp;
mod sds;
mod soap;

pub use diameter::{PdbiHandsets, S13, Sh};
pub use dns::{Naptr, NaptrTcp};
pub use pdbi::{Pdbi, PdbiBlocks, PdbiFloor, PdbiTransactions};
pub use pool::{PoolRequest, UdrPool};
pub use reply::{Reply, Unmatched};
pub use resp::{Resp, RespProfiles, RespWaiting};
pub use sds::SdsXml;
pub use soap::{ProfileKey, SoapRead, UdrSoap, UdrSoapReads};

/// A protocol whose replies come in request order.
///
/// [`encode`](Self::encode) and [`check`](Self::check) run millions of times a second, so they neither allocate nor
/// format.
pub trait Protocol {
    type Request;

    /// What a new connection must send first, if anything.
    const GREETING: &'static [u8] = b"";

    /// Consumes the reply to the greeting.
    fn check_greeting(_reply: &mut Reply) -> Result<(), Unmatched> {
        Ok(())
    }

    /// Appends `request` to `output`.
    fn encode(request: &Self::Request, output: &mut Vec<u8>);

    /// Consumes the one reply that is right for `request`.
    fn check(request: &Self::Request, reply: &mut Reply) -> Result<(), Unmatched>;
}

/// Appends each part in turn. As a macro it keeps the parts' lengths constant, so each copy is a few moves.
macro_rules! put {
    ($output:expr, $($part:expr),+) => {{ $($output.extend_from_slice($part);)+ }};
}
use put;
