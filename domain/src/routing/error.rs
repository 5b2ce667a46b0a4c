//! The registry's errors.

use super::{AddressKind, DestinationKind};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RoutingError {
    NothingToChange,
    /// A read found none of its addresses, the first of which is of this kind.
    AddressNotFound(AddressKind),
    NaiNotFound,
    HostNotFound,
    /// No destination has the name that was given for this kind.
    DestinationNotFound(DestinationKind),
    WrongDestinationKind {
        given: DestinationKind,
        actual: DestinationKind,
    },
    /// This many routes use the destination or host.
    InUse(u64),
    /// A table would grow past this many records.
    Full(u64),
}
