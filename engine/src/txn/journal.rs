//! The effects of transactions, in the form that the log stores them.

use dialbook_wal::{FrameRecords, Malformed};
use foldhash::HashSet;

use crate::limits::KEPT_BUFFER_BYTES;
use crate::schema::NOTE;
use crate::{Key, Level, Schema, TableId, varint};

const END_OF_RECORD: u8 = 0;
pub(crate) const UNKNOWN_TABLE: Malformed = Malformed("it holds a kind of record that only a newer dialbook knows");

/// A key's new value. `None` removes the key.
pub(crate) type Effect<'a> = (Key, Option<&'a [u8]>);

/// Whole records, and then the effects of one that is still open.
#[derive(Default)]
pub(crate) struct Journal {
    bytes: Vec<u8>,
    records: u32,
}

impl Journal {
    pub fn bytes(&self) -> &[u8] {
        &self.bytes
    }

    pub fn into_bytes(self) -> Vec<u8> {
        self.bytes
    }

    pub fn records(&self) -> u32 {
        self.records
    }

    #[inline]
    pub fn push(&mut self, key: Key, value: Option<&[u8]>) {
        self.bytes.push(key.table.0);
        self.bytes.extend_from_slice(&key.id.to_le_bytes());
        varint::put(&mut self.bytes, value.map_or(0, |value| value.len() as u64 + 1));
        self.bytes.extend_from_slice(value.unwrap_or_default());
    }

    #[inline]
    pub fn end_record(&mut self) {
        self.bytes.push(END_OF_RECORD);
        self.records += 1;
    }

    /// Takes back effects of the open record.
    pub fn truncate(&mut self, len: usize) {
        self.bytes.truncate(len);
    }

    /// Of the open record's effects from `start` on, keeps only the last for each key.
    #[cold]
    pub fn condense_from(&mut self, start: usize) {
        let (tail, mut seen) = (self.bytes.split_off(start), HashSet::default());
        let effects: Vec<_> = effects(&tail).collect();
        let lasts: Vec<_> = effects.into_iter().rev().filter(|(key, _)| seen.insert((key.table.0, key.id))).collect();
        lasts.into_iter().rev().for_each(|(key, value)| self.push(key, value));
    }

    pub fn extend(&mut self, records: &Self) {
        self.bytes.extend_from_slice(&records.bytes);
        self.records += records.records;
    }

    pub fn clear(&mut self) {
        self.bytes.clear();
        if self.bytes.capacity() > KEPT_BUFFER_BYTES {
            self.bytes = Vec::new();
        }
        self.records = 0;
    }
}

pub(crate) enum Item<'a> {
    /// `None` removes the key.
    Effect(Key, Option<&'a [u8]>),
    EndOfRecord,
}

pub(crate) fn note_prefix(note: &[u8]) -> Vec<u8> {
    let mut prefix = vec![NOTE];
    varint::put(&mut prefix, note.len() as u64);
    prefix
}

pub(crate) fn split_note(payload: &[u8]) -> Option<(&[u8], &[u8])> {
    let mut rest = payload.strip_prefix(&[NOTE])?;
    Some((varint::take_bytes(&mut rest)?, rest))
}

/// Reads a journal's bytes, or a frame's.
pub(crate) fn items(payload: &[u8]) -> impl Iterator<Item = Result<Item<'_>, Malformed>> {
    let mut bytes = split_note(payload).map_or(payload, |(_, records)| records);
    std::iter::from_fn(move || {
        Some(match *bytes.split_off_first()? {
            END_OF_RECORD => Ok(Item::EndOfRecord),
            table => take_effect(TableId(table), &mut bytes).ok_or(Malformed("a record is cut short")),
        })
    })
}

/// Validates a whole frame, and returns the effects of its records above `from` and up to [`FrameRecords::up_to`].
pub(crate) fn checked_effects<'a>(
    frame: &FrameRecords<'a>,
    from: Level,
    schema: &Schema,
) -> Result<Vec<Effect<'a>>, Malformed> {
    let (mut level, mut effects, mut is_open) = (frame.level, Vec::new(), false);
    for item in items(frame.payload) {
        match item? {
            Item::EndOfRecord => (level, is_open) = (level + 1, false),
            Item::Effect(key, value) => {
                schema.find(key.table).ok_or(UNKNOWN_TABLE)?;
                if value.is_some_and(|value| !schema.admits(key, value)) {
                    return Err(Malformed("a record does not decode"));
                }
                effects.extend((from..frame.up_to).contains(&level).then_some((key, value)));
                is_open = true;
            }
        }
    }
    if is_open || level != frame.level + Level::from(frame.records) {
        return Err(Malformed("a frame does not hold the records that its header counts"));
    }
    Ok(effects)
}

/// Reads a part of an open record that was written here.
pub(crate) fn effects(bytes: &[u8]) -> impl Iterator<Item = (Key, Option<&[u8]>)> {
    items(bytes).map(|item| match item {
        Ok(Item::Effect(key, value)) => (key, value),
        _ => unreachable!("an open record has only effects"),
    })
}

/// Reads whole records that were written here.
#[inline]
pub(crate) fn closed_effects(bytes: &[u8]) -> impl Iterator<Item = (Key, Option<&[u8]>)> {
    items(bytes).filter_map(|item| match item {
        Ok(Item::Effect(key, value)) => Some((key, value)),
        _ => None,
    })
}

#[inline]
fn take_effect<'a>(table: TableId, bytes: &mut &'a [u8]) -> Option<Item<'a>> {
    let id = u64::from_le_bytes(bytes.split_off(..8)?.try_into().ok()?);
    let value = match usize::try_from(varint::take(bytes)?).ok()?.checked_sub(1) {
        Some(len) => Some(bytes.split_off(..len)?),
        None => None,
    };
    Some(Item::Effect(table.key(id), value))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn condensing_keeps_the_last_effect_for_each_key_and_all_before_the_start() {
        let journal_of = |effects: &[(u8, u64, Option<&[u8]>)]| {
            let mut journal = Journal::default();
            effects.iter().for_each(|&(table, id, value)| journal.push(TableId(table).key(id), value));
            journal
        };
        let [a, b, c, d] = [(1, 7, Some(&b"a"[..])), (1, 7, Some(b"b")), (2, 7, Some(b"c")), (1, 7, None)];
        let mut journal = journal_of(&[a, b, c, a, d]);
        journal.condense_from(journal_of(&[a]).bytes().len());
        assert_eq!(journal.bytes(), journal_of(&[a, c, d]).bytes());
    }
}
