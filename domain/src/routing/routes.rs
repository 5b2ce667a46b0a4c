//! Routes: which destinations serve a subject.

use dialbook_engine::{Key, Txn};
use smallvec::SmallVec;

use super::records::Route;
use super::tables::{self, DESTINATIONS, join_nai};
use super::{DestinationKind, DestinationName, RouteNames, RoutingError, Settings, Subject, Subjects, catalogue};
use crate::codec::{Codec, Records};

/// The destination kinds that an update sets, each at most once. `None` removes the destination of that kind.
pub type Changes = SmallVec<[(DestinationKind, Option<DestinationName>); 2]>;

/// The routes that a read found, each with the index of its subject in the request.
pub type Found = SmallVec<[(usize, RouteNames); 1]>;

/// Returns how many routes were created or changed.
#[inline]
pub fn update(
    txn: &mut Txn<'_>,
    settings: &Settings,
    subjects: &Subjects,
    changes: &Changes,
) -> Result<usize, RoutingError> {
    require_host(txn, subjects)?;
    let mut given = Route::default();
    for (kind, name) in changes {
        if let Some(name) = name {
            let serial = catalogue::find_destination(txn, name, *kind)?;
            given.0[*kind as usize] = Some(serial.ok_or(RoutingError::DestinationNotFound(*kind))?);
        }
    }
    let mut affected = 0;
    for subject in subjects.iter() {
        let old = load(txn, subject);
        // Only growth is refused, so a table that is over a lowered limit can still be changed and shrunk.
        if let (None, Some(limit)) = (old, settings.max_records)
            && txn.has_at_least(&[key(subject).table], limit)
        {
            return Err(RoutingError::Full(limit));
        }
        let mut new = old.unwrap_or_default();
        changes.iter().for_each(|&(kind, _)| new.0[kind as usize] = given.0[kind as usize]);
        if old != Some(new) {
            store(txn, subject, Some(&new));
            affected += 1;
        }
    }
    Ok(affected)
}

/// Returns how many routes there were.
pub fn delete(txn: &mut Txn<'_>, subjects: &Subjects) -> Result<usize, RoutingError> {
    require_host(txn, subjects)?;
    let mut affected = 0;
    for subject in subjects.iter() {
        if load(txn, subject).is_some() {
            store(txn, subject, None);
            affected += 1;
        }
    }
    Ok(affected)
}

#[inline]
pub fn read(txn: &Txn<'_>, subjects: &Subjects) -> Result<Found, RoutingError> {
    require_host(txn, subjects)?;
    let mut found = Found::new();
    for (index, subject) in subjects.iter().enumerate() {
        let is_repeat = found.iter().any(|&(earlier, _)| subjects.at(earlier) == subject);
        if !is_repeat && let Some(route) = load(txn, subject) {
            found.push((index, names(route, |key| txn.get(key))));
        }
    }
    match subjects.iter().next() {
        _ if !found.is_empty() => Ok(found),
        Some(Subject::Address(first)) => Err(RoutingError::AddressNotFound(first.kind)),
        _ => Err(RoutingError::NaiNotFound),
    }
}

/// Resolves a route's destinations to their names. `get` reads from a store or a transaction.
#[inline]
pub fn names<'a>(route: Route, get: impl Fn(Key) -> Option<&'a [u8]>) -> RouteNames {
    let name = |serial| get(DESTINATIONS.key(serial)).map(DestinationName::from_stored);
    DestinationKind::ALL.into_iter().zip(route.0).filter_map(|(kind, serial)| Some((kind, name(serial?)?))).collect()
}

#[inline]
pub fn key(subject: Subject<'_>) -> Key {
    match subject {
        Subject::Address(address) => tables::addresses(address.kind).key(address.digits.to_bits()),
        Subject::Nai { host, user, is_wildcard } => tables::nais(is_wildcard).key(&join_nai(user, host)),
    }
}

#[inline]
fn require_host(txn: &Txn<'_>, subjects: &Subjects) -> Result<(), RoutingError> {
    match subjects {
        Subjects::Addresses(_) => Ok(()),
        Subjects::Nais(nais) => catalogue::require_host(txn, &nais.host),
    }
}

#[inline]
fn load(txn: &Txn<'_>, subject: Subject<'_>) -> Option<Route> {
    match subject {
        Subject::Address(_) => txn.load(key(subject)),
        Subject::Nai { host, user, is_wildcard } => {
            tables::nais(is_wildcard).get(txn, &join_nai(user, host)).map(Route::from_stored)
        }
    }
}

#[inline]
fn store(txn: &mut Txn<'_>, subject: Subject<'_>, route: Option<&Route>) {
    match (subject, route) {
        (Subject::Address(_), Some(route)) => txn.save(key(subject), route),
        (Subject::Address(_), None) => txn.remove(key(subject)),
        (Subject::Nai { host, user, is_wildcard }, route) => {
            let (table, nai) = (tables::nais(is_wildcard), join_nai(user, host));
            match route {
                Some(route) => table.put(txn, &nai, |out| route.encode(out)),
                None => table.remove(txn, &nai),
            }
        }
    }
}
