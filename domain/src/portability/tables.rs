//! The registry's tables, and the references that the engine tallies for it.

use dialbook_engine::{Key, Placement, Reference, TableId, TableSpec, TallyId};
use dialbook_index::Sharing;

use super::{BlockFields, DnRecord, EntityKey, EntityKind, Fields, ImeiRecord, ImsiRecord, Lists, Usage};
use crate::codec::Codec;
use crate::stored_ranges::{fragment_reference, last_id};
use crate::{Dn, Imei, Imsi, Number};

/// In the order of [`EntityKind::ALL`].
pub(super) const ENTITIES: [TableId; 4] = [TableId(1), TableId(2), TableId(3), TableId(4)];
pub(super) const DNS: TableId = TableId(5);
pub(super) const IMSIS: TableId = TableId(6);
pub(super) const DN_BLOCKS: TableId = TableId(7);
pub(super) const UNEVEN_DN_BLOCKS: TableId = TableId(8);
pub(super) const IMEIS: TableId = TableId(9);
pub(super) const IMEI_BLOCKS: TableId = TableId(10);

pub const ALL: [TableId; 10] =
    [ENTITIES[0], ENTITIES[1], ENTITIES[2], ENTITIES[3], DNS, IMSIS, DN_BLOCKS, UNEVEN_DN_BLOCKS, IMEIS, IMEI_BLOCKS];

/// The record kinds whose counts are shown to operators.
pub(crate) const KINDS: &[(&str, &[TableId])] = &[
    ("entity", &ENTITIES),
    ("dn", &[DNS]),
    ("dn_block", &[DN_BLOCKS]),
    ("imsi", &[IMSIS]),
    ("imei", &[IMEIS]),
    ("imei_block", &[IMEI_BLOCKS]),
];

/// A kind of record that refers to entities. Its discriminant is the first of its tally ids, one for each kind of
/// entity.
#[derive(Clone, Copy)]
enum Referrer {
    Imsi = 0,
    Dn = 4,
    Block = 8,
}

/// By each value of `asd`.
pub const ASD_USES: TallyId = TallyId(12);
/// The IMEIs that list each IMSI.
pub(super) const LISTED_IMSIS: TallyId = TallyId(13);
pub(super) const DN_BLOCK_FRAGMENTS: TallyId = TallyId(14);

pub(crate) fn specs() -> impl Iterator<Item = TableSpec> {
    ALL.into_iter().map(|id| match id {
        DNS => TableSpec {
            id,
            placement: Placement::Sharded(|value| common_if(DnRecord::has_only_fields(value))),
            references: |value, refer| field_references(&DnRecord::from_stored(value).fields, Referrer::Dn, refer),
        },
        IMSIS => TableSpec {
            id,
            placement: Placement::Sharded(|value| common_if(ImsiRecord::from_stored(value).dns.is_empty())),
            references: |value, refer| refer(entity_reference(ImsiRecord::from_stored(value).sp_key(), Referrer::Imsi)),
        },
        DN_BLOCKS => TableSpec {
            id,
            placement: Placement::Ranges(|_, piece| last_id(piece, BlockFields::decode)),
            references: |value, refer| {
                field_references(&BlockFields::from_stored(value).fields, Referrer::Block, refer);
                fragment_reference::<BlockFields>(value).into_iter().for_each(refer);
            },
        },
        IMEIS => TableSpec {
            id,
            placement: Placement::Sharded(|value| common_if(ImeiRecord::from_stored(value).imsis.is_empty())),
            references: |value, refer| {
                for imsi in ImeiRecord::from_stored(value).imsis {
                    refer(Reference::Listed(LISTED_IMSIS, imsi.to_bits()));
                }
            },
        },
        IMEI_BLOCKS => TableSpec {
            id,
            placement: Placement::Ranges(|_, piece| last_id(piece, Lists::decode)),
            references: |_, _| (),
        },
        _ => TableSpec { id, placement: Placement::Shared, references: |_, _| () },
    })
}

fn common_if(is_common: bool) -> Sharing {
    if is_common { Sharing::Common } else { Sharing::Unique }
}

fn field_references(fields: &Fields, referrer: Referrer, refer: &mut dyn FnMut(Reference)) {
    fields.entities().for_each(|entity| refer(entity_reference(entity, referrer)));
    fields.asd.into_iter().for_each(|asd| refer(Reference::Counted(ASD_USES, asd.to_bits())));
}

fn entity_reference(entity: EntityKey, referrer: Referrer) -> Reference {
    Reference::Counted(entity_tally(entity.kind, referrer), entity.id.to_bits())
}

fn entity_tally(kind: EntityKind, referrer: Referrer) -> TallyId {
    TallyId(referrer as u8 + kind as u8)
}

/// Counts the records that refer to an entity. `references` reads from a store or a transaction.
pub(super) fn usage(entity: EntityKey, mut references: impl FnMut(TallyId, u64) -> u64) -> Usage {
    let referrers = [Referrer::Imsi, Referrer::Dn, Referrer::Block];
    let [imsis, dns, blocks] =
        referrers.map(|referrer| references(entity_tally(entity.kind, referrer), entity.id.to_bits()));
    Usage { imsis, dns, blocks }
}

#[inline]
pub(super) fn entity_key(entity: EntityKey) -> Key {
    ENTITIES[entity.kind as usize].key(entity.id.to_bits())
}

#[inline]
pub(super) fn dn_key(dn: Dn) -> Key {
    DNS.key(dn.to_bits())
}

pub(super) fn imsi_key(imsi: Imsi) -> Key {
    IMSIS.key(imsi.to_bits())
}

pub(super) fn imei_key(imei: Imei) -> Key {
    IMEIS.key(imei.to_bits())
}

const _: () = {
    let kinds = EntityKind::ALL.len() as u8;
    assert!(ENTITIES.len() == kinds as usize && ENTITIES[3].0 - ENTITIES[0].0 == 3, "a table's id gives the kind");
    assert!(Referrer::Imsi as u8 + kinds <= Referrer::Dn as u8, "tally ids are distinct");
    assert!(Referrer::Dn as u8 + kinds <= Referrer::Block as u8, "tally ids are distinct");
    assert!(Referrer::Block as u8 + kinds <= ASD_USES.0, "tally ids are distinct");
};
