//! Consistency checks of the registry's stored data.

use dialbook_engine::{IdCheck, Key, Store, TableId};

use super::catalogue::NameEntry;
use super::records::Route;
use super::tables::{self, DESTINATION_NAMES, DESTINATIONS, HOSTS, NAI_SEPARATOR, split_nai};
use super::{AddressKind, Destination, DestinationKind};
use crate::audit_support::{Report, entries};
use crate::codec::{Codec, decodes};
use crate::{Digits, text_keys};

const ADDRESSES: [(AddressKind, &str); 2] = [(AddressKind::Imsi, "IMSI"), (AddressKind::Msisdn, "MSISDN")];

pub(crate) fn is_sound(Key { table, id }: Key, value: &[u8]) -> bool {
    if let Some(is_address) = id_check(table) {
        return is_address(id) && decodes::<Route>(value);
    }
    match table {
        DESTINATIONS => decodes::<Destination>(value),
        _ if table == DESTINATION_NAMES.0 => text_keys::is_sound(id, value, |_, named| decodes::<NameEntry>(named)),
        _ if table == HOSTS.0 => text_keys::is_sound(id, value, |_, nothing| nothing.is_empty()),
        _ => text_keys::is_sound(id, value, |nai, route| nai.contains(NAI_SEPARATOR) && decodes::<Route>(route)),
    }
}

pub(crate) fn id_check(table: TableId) -> Option<IdCheck> {
    match ADDRESSES.into_iter().find(|&(kind, _)| tables::addresses(kind) == table)?.0 {
        AddressKind::Imsi => Some(|id| is_address(AddressKind::Imsi, id)),
        AddressKind::Msisdn => Some(|id| is_address(AddressKind::Msisdn, id)),
    }
}

fn is_address(kind: AddressKind, id: u64) -> bool {
    Digits::from_bits(id).is_some_and(|digits| kind.lengths().contains(&digits.len()))
}

pub(crate) fn cross_check(store: &Store, report: Report<'_>) {
    check_names(store, report);
    for (kind, name) in ADDRESSES {
        for entry in entries(store, tables::addresses(kind)).filter(|entry| !leads_somewhere(store, entry.value)) {
            let address = Digits::from_bits(entry.key).expect("an address is its key");
            report(format!("{name} {address} is routed to a destination that is missing or of another type"));
        }
    }
    for (nai, route) in [false, true].into_iter().flat_map(|are_wildcards| tables::nais(are_wildcards).scan(store)) {
        let (user, host) = split_nai(nai);
        if HOSTS.get_in(store, host).is_none() {
            report(format!("the NAI user {user:?} is at the host {host:?}, which is missing"));
        }
        if !leads_somewhere(store, route) {
            report(format!("{user:?} at {host:?} is routed to a destination that is missing or of another type"));
        }
    }
}

fn destination(store: &Store, serial: u64) -> Option<Destination> {
    store.get(DESTINATIONS.key(serial)).map(Destination::from_stored)
}

fn check_names(store: &Store, report: Report<'_>) {
    for entry in entries(store, DESTINATIONS) {
        let name = Destination::from_stored(entry.value).name;
        if DESTINATION_NAMES.get_in(store, name.as_str()).map(|it| NameEntry::from_stored(it).serial) != Some(entry.key)
        {
            report(format!("the destination {:?} is not found by its name", name.as_str()));
        }
    }
    for (name, named) in DESTINATION_NAMES.scan(store) {
        let NameEntry { serial, kind } = NameEntry::from_stored(named);
        if !destination(store, serial).is_some_and(|found| found.name.as_str() == name && found.kind == kind) {
            report(format!("the name {name:?} leads to no destination of that name and type"));
        }
    }
}

fn leads_somewhere(store: &Store, route: &[u8]) -> bool {
    let mut serials = DestinationKind::ALL.into_iter().zip(Route::from_stored(route).0);
    serials.all(|(kind, serial)| serial.is_none_or(|it| destination(store, it).is_some_and(|found| found.kind == kind)))
}
