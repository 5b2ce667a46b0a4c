//! The registry's tables, and the references that the engine tallies for it.

use compact_str::{CompactString, format_compact};
use dialbook_engine::{Placement, Reference, TableId, TableSpec, TallyId};
use dialbook_index::Sharing;

use super::records::Route;
use super::{AddressKind, Host, User};
use crate::codec::Codec;
use crate::text_keys::{self, TextTable};

/// By serial number.
pub(super) const DESTINATIONS: TableId = TableId(48);
/// Each name's serial number and kind.
pub(super) const DESTINATION_NAMES: TextTable = TextTable(TableId(49));
pub(super) const HOSTS: TextTable = TextTable(TableId(50));
const IMSIS: TableId = TableId(51);
const MSISDNS: TableId = TableId(52);
const NAIS: TextTable = TextTable(TableId(53));
const WILDCARD_NAIS: TextTable = TextTable(TableId(54));

pub const ALL: [TableId; 7] = [DESTINATIONS, DESTINATION_NAMES.0, HOSTS.0, IMSIS, MSISDNS, NAIS.0, WILDCARD_NAIS.0];

/// The record kinds whose counts are shown to operators.
pub(crate) const KINDS: &[(&str, &[TableId])] = &[
    ("destination", &[DESTINATIONS]),
    ("host", &[HOSTS.0]),
    ("imsi", &[IMSIS]),
    ("msisdn", &[MSISDNS]),
    ("nai", &[NAIS.0]),
    ("wildcard_nai", &[WILDCARD_NAIS.0]),
];

/// By the destination's serial number.
pub(super) const DESTINATION_USES: TallyId = TallyId(32);
/// By the hash of the host's name.
pub(super) const HOST_USES: TallyId = TallyId(33);

/// Separates the user from the host in a stored NAI. It can't be `@`, which either part may contain.
pub(super) const NAI_SEPARATOR: char = '\n';

pub(crate) fn specs() -> impl Iterator<Item = TableSpec> {
    ALL.into_iter().map(|id| match id {
        IMSIS | MSISDNS => {
            TableSpec { id, placement: Placement::Sharded(|_| Sharing::Common), references: route_references }
        }
        _ if id == NAIS.0 || id == WILDCARD_NAIS.0 => {
            TableSpec { id, placement: Placement::Sharded(|_| Sharing::Unique), references: nai_references }
        }
        _ => TableSpec { id, placement: Placement::Shared, references: |_, _| () },
    })
}

fn route_references(route: &[u8], refer: &mut dyn FnMut(Reference)) {
    for serial in Route::from_stored(route).0.into_iter().flatten() {
        refer(Reference::Counted(DESTINATION_USES, serial));
    }
}

fn nai_references(bucket: &[u8], refer: &mut dyn FnMut(Reference)) {
    for (nai, route) in text_keys::entries(bucket) {
        refer(Reference::Counted(HOST_USES, text_keys::hash(split_nai(nai).1)));
        route_references(route, refer);
    }
}

#[inline]
pub(super) fn addresses(kind: AddressKind) -> TableId {
    match kind {
        AddressKind::Imsi => IMSIS,
        AddressKind::Msisdn => MSISDNS,
    }
}

pub(super) fn nais(are_wildcards: bool) -> TextTable {
    if are_wildcards { WILDCARD_NAIS } else { NAIS }
}

pub(super) fn join_nai(user: &User, host: &Host) -> CompactString {
    format_compact!("{user}{NAI_SEPARATOR}{host}")
}

/// The user and the host.
pub(super) fn split_nai(nai: &str) -> (&str, &str) {
    nai.split_once(NAI_SEPARATOR).expect("a stored NAI was joined here")
}
