//! A key as the subject of a Diameter route.

use dialbook_domain::routing::{Address, AddressKind, Host, Nais, Outcome, Request, Settings, Subjects, User};
use dialbook_engine::Draft;

use super::{Key, Record, gather};
use crate::protocols::sds::vocabulary::{address_tag, destination_tag};

pub(super) fn records(data: &mut Draft, settings: &Settings, key: &Key) -> Vec<Record> {
    let mut route = |kind, id: &str, subjects| {
        let Outcome::Found(found) = data.run(&Request::ReadRoutes(subjects), settings).ok()? else { return None };
        let (_, names) = found.first()?;
        Some(Record::single(kind, id, gather(names.iter().map(|(kind, name)| (destination_tag(*kind), name)))))
    };
    let mut records = Vec::new();
    for kind in [AddressKind::Msisdn, AddressKind::Imsi] {
        let subjects = Address::parse(kind, &key.digits).map(|it| Subjects::Addresses([it].into_iter().collect()));
        records.extend(subjects.and_then(|subjects| route(address_tag(kind), &key.digits, subjects)));
    }
    // A user or a host may have an `@` of its own.
    for (user, host) in key.text.match_indices('@').map(|(at, _)| (&key.text[..at], &key.text[at + 1..])) {
        for (kind, are_wildcards) in [("nai", false), ("wildcard_nai", true)] {
            records.extend(nai(user, host, are_wildcards).and_then(|subjects| route(kind, &key.text, subjects)));
        }
    }
    records
}

fn nai(user: &str, host: &str, are_wildcards: bool) -> Option<Subjects> {
    Some(Subjects::Nais(Nais { host: Host::new(host)?, users: [User::new(user)?].into(), are_wildcards }))
}
