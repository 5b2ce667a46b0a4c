//! Walking every record of a snapshot.

use dialbook_engine::Store;

use super::records::Route;
use super::tables::{self, DESTINATIONS, HOSTS, split_nai};
use super::{Address, AddressKind, Destination, RouteNames, routes};
use crate::Digits;
use crate::codec::Codec;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RowKind {
    Destination,
    Address(AddressKind),
    Nai,
    WildcardNai,
    Host,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Row<'a> {
    Destination(Destination),
    Address(Address, RouteNames),
    Nai { user: &'a str, host: &'a str, route: RouteNames },
    Host(&'a str),
}

/// Addresses come in order, and destinations in the order of their serial numbers.
pub fn rows(store: &Store, kind: RowKind) -> Box<dyn Iterator<Item = Row<'_>> + '_> {
    let names = |route| routes::names(Route::from_stored(route), |key| store.get(key));
    let entries = |table| store.scan(&[table], 0..=u64::MAX).map(|(_, entry)| entry);
    match kind {
        RowKind::Destination => {
            Box::new(entries(DESTINATIONS).map(|entry| Row::Destination(Destination::from_stored(entry.value))))
        }
        RowKind::Address(kind) => Box::new(entries(tables::addresses(kind)).map(move |entry| {
            let digits = Digits::from_bits(entry.key).expect("an address is its key");
            Row::Address(Address { kind, digits }, names(entry.value))
        })),
        RowKind::Nai | RowKind::WildcardNai => {
            Box::new(tables::nais(kind == RowKind::WildcardNai).scan(store).map(move |(nai, route)| {
                let (user, host) = split_nai(nai);
                Row::Nai { user, host, route: names(route) }
            }))
        }
        RowKind::Host => Box::new(HOSTS.scan(store).map(|(host, _)| Row::Host(host))),
    }
}
