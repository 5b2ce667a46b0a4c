//! The protocols, and the table that is all that the server knows of them.

pub mod diameter;
mod entry;
pub mod enum_dns;
pub mod epap;
mod formats;
pub mod n5g_eir;
pub mod sds;
pub mod udr;

pub use entry::{Configured, Entry, Protocol};
pub use formats::formats;

/// In the order of the ready line and of `dialbook config`.
pub const ALL: &[Entry] = &[
    Entry::of::<epap::Service>(),
    Entry::of::<udr::pdbi::Service>(),
    Entry::of::<udr::soap::Service>(),
    Entry::of::<sds::Service<sds::Xml>>(),
    Entry::of::<sds::Service<sds::Soap>>(),
    Entry::of::<enum_dns::Service>(),
    Entry::of::<diameter::Service>(),
    Entry::of::<n5g_eir::Service>(),
];
