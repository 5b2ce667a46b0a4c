//! The registry's tables, and the references that the engine tallies for it.

use dialbook_engine::{Placement, Reference, TableId, TableSpec, TallyId};
use dialbook_index::Sharing;

use super::key::KeyRepr;
use super::records::spanning::{Allocations, GuestState};
use super::records::view::FieldsView;
use super::records::{Entry, Fields, Subscriber};
use super::{Entity, Key, KeyKind, PoolId};
use crate::Digits;
use crate::codec::Codec;
use crate::stored_ranges::{RangeValue, fragment_reference, last_id};
use crate::text_keys::{self, TextTable};

/// In the order of [`KeyKind::ALL`].
pub(super) const KEYS: [TableId; 5] = [TableId(16), TableId(17), TableId(18), TableId(19), TableId(20)];
pub(super) const POOLS: TextTable = TextTable(TableId(21));
pub(super) const RANGES: TableId = TableId(22);
pub(super) const UNEVEN_RANGES: TableId = TableId(23);
/// By serial number.
pub(super) const ENTITIES: TableId = TableId(24);
pub(super) const ENTITY_NAMES: TextTable = TextTable(TableId(25));
/// The guests' allocations, for pools that are hosted here.
pub(super) const ALLOCATIONS: TextTable = TextTable(TableId(26));
/// This instance's state as a guest, for pools that are hosted elsewhere.
pub(super) const GUEST_STATES: TextTable = TextTable(TableId(27));

pub const ALL: [TableId; 12] = [
    KEYS[0],
    KEYS[1],
    KEYS[2],
    KEYS[3],
    KEYS[4],
    POOLS.0,
    RANGES,
    UNEVEN_RANGES,
    ENTITIES,
    ENTITY_NAMES.0,
    ALLOCATIONS.0,
    GUEST_STATES.0,
];

/// The record kinds whose counts are shown to operators.
pub(crate) const KINDS: &[(&str, &[TableId])] = &[
    ("msisdn", &[KEYS[0]]),
    ("imsi", &[KEYS[1]]),
    ("imei", &[KEYS[2]]),
    ("nai", &[KEYS[3]]),
    ("account_id", &[KEYS[4]]),
    ("pool", &[POOLS.0]),
    ("range", &[RANGES]),
    ("entity", &[ENTITIES]),
];

pub(super) const ENTITY_USES: TallyId = TallyId(21);
/// Its only target, 0, counts the records that the built-in schema alone can't read.
pub(super) const CUSTOM_RECORDS: TallyId = TallyId(22);
/// By a peer's id, the slots that hold a pool that is dirty for that peer.
pub(super) const DIRTY_ALLOCATIONS: TallyId = TallyId(23);
pub(super) const DIRTY_GUEST_STATES: TallyId = TallyId(24);
const RANGE_FRAGMENTS: TallyId = TallyId(25);

/// By the hash of a pool's id, the slots of its members whose primary keys are of this kind.
pub(super) const fn member_tally(kind: KeyKind) -> TallyId {
    TallyId(16 + kind as u8)
}

const _: () = assert!(member_tally(KeyKind::AccountId).0 < ENTITY_USES.0, "tally ids are distinct");
const _: () = assert!(KEYS.len() == KeyKind::ALL.len());

impl RangeValue for Fields {
    const PIECES: TableId = RANGES;
    const UNEVEN: Option<TableId> = Some(UNEVEN_RANGES);
    const FRAGMENTS: Option<TallyId> = Some(RANGE_FRAGMENTS);
}

pub(crate) fn specs() -> impl Iterator<Item = TableSpec> {
    let unique = Placement::Sharded(|_| Sharing::Unique);
    let numbers =
        Placement::Sharded(|value| if Entry::has_only_fields(value) { Sharing::Common } else { Sharing::Unique });
    let spec = |id, placement, references| TableSpec { id, placement, references };
    [
        spec(KEYS[0], numbers, |value, refer| entry_references(KeyKind::Msisdn, value, refer)),
        spec(KEYS[1], numbers, |value, refer| entry_references(KeyKind::Imsi, value, refer)),
        spec(KEYS[2], numbers, |value, refer| entry_references(KeyKind::Imei, value, refer)),
        spec(KEYS[3], unique, |bucket, refer| bucket_references(KeyKind::Nai, bucket, refer)),
        spec(KEYS[4], unique, |bucket, refer| bucket_references(KeyKind::AccountId, bucket, refer)),
        spec(POOLS.0, unique, |bucket, refer| {
            text_keys::entries(bucket).for_each(|(_, pool)| field_references(pool, refer));
        }),
        spec(RANGES, Placement::Ranges(|_, piece| last_id(piece, FieldsView::take)), |value, refer| {
            field_references(value, refer);
            fragment_reference::<Fields>(value).into_iter().for_each(refer);
        }),
        spec(UNEVEN_RANGES, Placement::Shared, |_, _| ()),
        spec(ENTITIES, Placement::Shared, |value, refer| {
            if Entity::from_stored(value).row.has_custom_name() {
                refer(Reference::Counted(CUSTOM_RECORDS, 0));
            }
        }),
        spec(ENTITY_NAMES.0, Placement::Shared, |_, _| ()),
        spec(ALLOCATIONS.0, unique, |bucket, refer| {
            let allocations =
                text_keys::entries(bucket).flat_map(|(_, allocations)| Allocations::from_stored(allocations).0);
            allocations
                .filter(|allocation| allocation.is_dirty)
                .for_each(|allocation| refer(Reference::Listed(DIRTY_ALLOCATIONS, allocation.guest)));
        }),
        spec(GUEST_STATES.0, unique, |bucket, refer| {
            let states = text_keys::entries(bucket).map(|(_, state)| GuestState::from_stored(state));
            states.filter(|it| it.is_dirty).for_each(|it| refer(Reference::Listed(DIRTY_GUEST_STATES, it.host)));
        }),
    ]
    .into_iter()
}

fn bucket_references(kind: KeyKind, bucket: &[u8], refer: &mut dyn FnMut(Reference)) {
    text_keys::entries(bucket).for_each(|(_, value)| entry_references(kind, value, refer));
}

#[inline]
fn entry_references(kind: KeyKind, value: &[u8], refer: &mut dyn FnMut(Reference)) {
    let Some((membership, fields)) = Entry::skim(value) else { return };
    if let Some(membership) = membership {
        refer(Reference::Listed(member_tally(kind), text_keys::hash(membership.pool.as_str())));
    }
    field_references(fields, refer);
}

fn field_references(mut fields: &[u8], refer: &mut dyn FnMut(Reference)) {
    if Fields::skim(&mut fields, |serial| refer(Reference::Counted(ENTITY_USES, serial))) == Some(true) {
        refer(Reference::Counted(CUSTOM_RECORDS, 0));
    }
}

/// A key's *slot*: the engine key under which its entry is stored.
#[inline]
pub(super) fn slot(key: &Key) -> dialbook_engine::Key {
    let table = KEYS[key.kind as usize];
    match &key.repr {
        KeyRepr::Number(number) => table.key(number.to_bits()),
        KeyRepr::Text(text) => TextTable(table).key(text),
    }
}

/// The keys in one slot of a kind's table, with their stored entries. Only texts can share a slot.
pub(super) fn entries_at(kind: KeyKind, id: u64, value: &[u8]) -> impl Iterator<Item = (Key, &[u8])> {
    let number = Digits::from_bits(id).filter(|_| kind.is_numeric()).map(|number| (KeyRepr::Number(number), value));
    let texts = text_keys::entries(if kind.is_numeric() { &[] } else { value });
    let entries = number.into_iter().chain(texts.map(|(text, value)| (KeyRepr::Text(text.to_owned()), value)));
    entries.map(move |(repr, value)| (Key { kind, repr }, value))
}

/// The subscribers whose primary key is in this slot.
pub(super) fn subscribers(kind: KeyKind, id: u64, value: &[u8]) -> impl Iterator<Item = Subscriber> {
    entries_at(kind, id, value).filter_map(|(key, value)| Entry::from_stored(&key, value).into_subscriber())
}

/// For each kind of key, the slots that may hold a pool's members. `referrers` reads from a store or a transaction.
pub(super) fn member_slots(pool: &PoolId, mut referrers: impl FnMut(TallyId, u64) -> Vec<u64>) -> [Vec<u64>; 5] {
    KeyKind::ALL.map(|kind| referrers(member_tally(kind), text_keys::hash(pool.as_str())))
}

/// The keys of each of a pool's members, in the order that they joined.
pub(super) fn members<'a>(
    pool: &PoolId,
    member_slots: [Vec<u64>; 5],
    get: impl Fn(dialbook_engine::Key) -> Option<&'a [u8]>,
) -> Vec<Vec<Key>> {
    members_in_join_order(pool, member_slots, get).into_iter().map(|(_, keys)| keys).collect()
}

pub(super) fn members_in_join_order<'a>(
    pool: &PoolId,
    member_slots: [Vec<u64>; 5],
    get: impl Fn(dialbook_engine::Key) -> Option<&'a [u8]>,
) -> Vec<(u64, Vec<Key>)> {
    let mut members = Vec::new();
    for (kind, id) in
        KeyKind::ALL.into_iter().zip(member_slots).flat_map(|(kind, ids)| std::iter::repeat(kind).zip(ids))
    {
        for one in get(KEYS[kind as usize].key(id)).into_iter().flat_map(|value| subscribers(kind, id, value)) {
            members.extend(one.membership.filter(|own| own.pool == *pool).map(|own| (own.join_seq, one.keys)));
        }
    }
    members.sort_unstable_by_key(|(join_seq, _)| *join_seq);
    members
}
