//! Consistency checks of the registry's stored data.

use std::fmt;

use dialbook_engine::{IdCheck, Store, TableId};

use super::key::KeyRepr;
use super::records::spanning::{Allocations, GuestState};
use super::records::{Entry, Fields, Pool, Subscriber, Value};
use super::tables::{self, ALLOCATIONS, ENTITIES, ENTITY_NAMES, GUEST_STATES, KEYS, POOLS, RANGES, UNEVEN_RANGES};
use super::{Entity, Key, KeyKind, PoolId};
use crate::audit_support::{Report, entries};
use crate::codec::{Codec, decode_exact, decodes};
use crate::text_keys::{self, TextTable};
use crate::{Digits, Span, stored_ranges};

pub(crate) fn is_sound(dialbook_engine::Key { table, id }: dialbook_engine::Key, value: &[u8]) -> bool {
    if let Some(kind) = KeyKind::ALL.into_iter().find(|&kind| KEYS[kind as usize] == table) {
        let is_entry = |repr, bytes: &[u8]| decode_exact(bytes, |it| Entry::decode(&Key { kind, repr }, it)).is_some();
        return match kind.is_numeric() {
            true => Digits::from_bits(id).is_some_and(|number| is_entry(KeyRepr::Number(number), value)),
            false => text_keys::is_sound(id, value, |text, entry| is_entry(KeyRepr::Text(text.into()), entry)),
        };
    }
    match table {
        RANGES => stored_ranges::is_sound_piece::<Fields>(id, value, is_range),
        UNEVEN_RANGES => stored_ranges::is_sound_uneven(id, value),
        ENTITIES => decodes::<Entity>(value),
        _ if table == POOLS.0 => is_sound_by_pool::<Pool>(id, value),
        _ if table == ALLOCATIONS.0 => is_sound_by_pool::<Allocations>(id, value),
        _ if table == GUEST_STATES.0 => is_sound_by_pool::<GuestState>(id, value),
        _ => text_keys::is_sound(id, value, |_, serial| decodes::<u64>(serial)),
    }
}

pub(crate) fn id_check(table: TableId) -> Option<IdCheck> {
    let is_numeric = KeyKind::ALL.into_iter().any(|kind| KEYS[kind as usize] == table && kind.is_numeric());
    is_numeric.then_some(|id| Digits::from_bits(id).is_some())
}

fn is_sound_by_pool<T: Codec>(slot: u64, bucket: &[u8]) -> bool {
    text_keys::is_sound(slot, bucket, |id, record| PoolId::parse(id).is_ok() && decodes::<T>(record))
}

fn is_range(span: Span) -> bool {
    Key::try_at(span.first())
        .zip(Key::try_at(span.last()))
        .is_some_and(|(first, last)| first.has_same_kind_and_length(&last))
}

pub(crate) fn cross_check(store: &Store, report: Report<'_>) {
    let mut audit = Audit { store, report };
    for kind in KeyKind::ALL {
        let slots = entries(store, KEYS[kind as usize]);
        for (key, entry) in slots.flat_map(|slot| tables::entries_at(kind, slot.key, slot.value)) {
            match Entry::from_stored(&key, entry) {
                Entry::Primary(subscriber) => audit.subscriber(&subscriber),
                Entry::Alias(primary) => audit.alias(&key, &primary),
            }
        }
    }
    POOLS.scan(store).for_each(|(id, pool)| audit.pool(&PoolId(id.into()), &Pool::from_stored(pool)));
    for piece in stored_ranges::scan::<Fields>(store, Span::ALL) {
        audit.fields(format_args!("the range at {}", Shown(&Key::at(piece.span.first()))), &piece.value);
    }
    audit.entity_names();
    for span in stored_ranges::overlaps::<Fields>(store) {
        report(format!("the range at {} overlaps the one before it", Shown(&Key::at(span.first()))));
    }
}

/// Displays a key with its kind, escaped so that it stays on one line.
struct Shown<'a>(&'a Key);

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.0.kind().name(), self.0.to_string().escape_debug())
    }
}

struct Audit<'a> {
    store: &'a Store,
    report: Report<'a>,
}

impl Audit<'_> {
    fn entry(&self, key: &Key) -> Option<Entry> {
        let stored = match &key.repr {
            KeyRepr::Number(_) => self.store.get(tables::slot(key)),
            KeyRepr::Text(text) => TextTable(KEYS[key.kind as usize]).get_in(self.store, text),
        };
        stored.map(|bytes| Entry::from_stored(key, bytes))
    }

    fn subscriber(&mut self, Subscriber { keys, membership, fields, .. }: &Subscriber) {
        let primary = Shown(&keys[0]);
        self.fields(format_args!("{primary}"), fields);
        for alias in &keys[1..] {
            if !matches!(self.entry(alias), Some(Entry::Alias(found)) if found == keys[0]) {
                (self.report)(format!("{primary} has the key {}, which does not lead to it", Shown(alias)));
            }
        }
        if let Some(pool) = membership.as_ref().map(|membership| membership.pool.as_str())
            && POOLS.get_in(self.store, pool).is_none()
        {
            (self.report)(format!("{primary} is in pool {}, which is missing", pool.escape_debug()));
        }
    }

    fn alias(&mut self, key: &Key, primary: &Key) {
        if !self.entry(primary).and_then(Entry::into_subscriber).is_some_and(|owner| owner.keys.contains(key)) {
            (self.report)(format!("{} leads to {}, which does not have it", Shown(key), Shown(primary)));
        }
    }

    fn pool(&mut self, id: &PoolId, pool: &Pool) {
        self.fields(format_args!("pool {}", id.as_str()), &pool.fields);
        let member_slots = tables::member_slots(id, |tally, target| self.store.referrers(tally, target).collect());
        let found = tables::members(id, member_slots, |key| self.store.get(key)).len();
        if found as u64 != pool.members {
            (self.report)(format!("pool {} counts {} members, and there are {found}", id.as_str(), pool.members));
        }
    }

    fn fields(&mut self, holder: fmt::Arguments<'_>, fields: &Fields) {
        for (_, value) in &fields.0 {
            if matches!(value, Value::Entity(serial) if self.store.get(ENTITIES.key(*serial)).is_none()) {
                (self.report)(format!("{holder} names an entity that is missing"));
            }
        }
    }

    fn entity_names(&mut self) {
        for entry in entries(self.store, ENTITIES) {
            let name = Entity::from_stored(entry.value).name;
            if ENTITY_NAMES.get_in(self.store, &name.text()).map(u64::from_stored) != Some(entry.key) {
                (self.report)(format!("the entity {:?} is not found by its name", name.id));
            }
        }
        for (name, serial) in ENTITY_NAMES.scan(self.store) {
            let entity = self.store.get(ENTITIES.key(u64::from_stored(serial))).map(Entity::from_stored);
            if entity.is_none_or(|entity| entity.name.text() != name) {
                (self.report)(format!("the name {name:?} leads to no entity of that name"));
            }
        }
    }
}
