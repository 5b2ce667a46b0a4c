//! Destinations and hosts: what routes refer to.

use dialbook_engine::{TallyId, Txn};

use super::tables::{DESTINATION_NAMES, DESTINATION_USES, DESTINATIONS, HOST_USES, HOSTS};
use super::{Destination, DestinationKind, DestinationName, Host, RoutingError};
use crate::codec::{Codec, Records};
use crate::text_keys;

/// The value in the index of destinations by name.
pub struct NameEntry {
    pub serial: u64,
    pub kind: DestinationKind,
}

impl Codec for NameEntry {
    fn encode(&self, out: &mut Vec<u8>) {
        self.serial.encode(out);
        self.kind.encode(out);
    }

    #[inline]
    fn decode(input: &mut &[u8]) -> Option<Self> {
        Some(Self { serial: u64::decode(input)?, kind: DestinationKind::decode(input)? })
    }
}

/// The serial number of the destination with this name, which must be of this kind if it exists.
#[inline]
pub fn find_destination(
    txn: &Txn<'_>,
    name: &DestinationName,
    given: DestinationKind,
) -> Result<Option<u64>, RoutingError> {
    match DESTINATION_NAMES.get(txn, name.as_str()).map(NameEntry::from_stored) {
        Some(NameEntry { kind: actual, .. }) if actual != given => {
            Err(RoutingError::WrongDestinationKind { given, actual })
        }
        named => Ok(named.map(|named| named.serial)),
    }
}

/// Creates a destination, or replaces its FQDN and realm.
pub fn put_destination(txn: &mut Txn<'_>, destination: &Destination) -> Result<(), RoutingError> {
    let Destination { name, kind, .. } = destination;
    let serial = find_destination(txn, name, *kind)?.unwrap_or_else(|| {
        // Reusing a deleted destination's serial number is safe: no route referred to it when it was deleted.
        let serial = txn.floor(DESTINATIONS, u64::MAX).map_or(0, |last| last.key + 1);
        DESTINATION_NAMES.put(txn, name.as_str(), |out| NameEntry { serial, kind: *kind }.encode(out));
        serial
    });
    txn.save(DESTINATIONS.key(serial), destination);
    Ok(())
}

pub fn delete_destination(
    txn: &mut Txn<'_>,
    name: &DestinationName,
    kind: DestinationKind,
) -> Result<(), RoutingError> {
    let serial = find_destination(txn, name, kind)?.ok_or(RoutingError::NothingToChange)?;
    require_unused(txn, DESTINATION_USES, serial)?;
    DESTINATION_NAMES.remove(txn, name.as_str());
    txn.remove(DESTINATIONS.key(serial));
    Ok(())
}

pub fn require_host(txn: &Txn<'_>, host: &Host) -> Result<(), RoutingError> {
    HOSTS.get(txn, host.as_str()).map(drop).ok_or(RoutingError::HostNotFound)
}

pub fn put_host(txn: &mut Txn<'_>, host: &Host) -> Result<(), RoutingError> {
    HOSTS.put(txn, host.as_str(), |_| ());
    Ok(())
}

pub fn delete_host(txn: &mut Txn<'_>, host: &Host) -> Result<(), RoutingError> {
    require_unused(txn, HOST_USES, text_keys::hash(host.as_str()))?;
    HOSTS.remove(txn, host.as_str());
    Ok(())
}

fn require_unused(txn: &mut Txn<'_>, tally: TallyId, target: u64) -> Result<(), RoutingError> {
    match txn.references(tally, target) {
        0 => Ok(()),
        routes => Err(RoutingError::InUse(routes)),
    }
}
