//! Encodes a store as the chunks of a checkpoint: each table in key order, with each common value written once.
//!
//! The bytes depend on the data alone, not on the number of shards. `docs/internals/storage.md` gives the format.

use dialbook_index::{Code, MapBuilder, Merge, Sharing};
use dialbook_wal::Malformed;
use foldhash::HashMap;

use crate::store::{owner, sharing};
use crate::{Schema, Store, TableId, TableSpec, varint};

/// About a tenth of a millisecond of work.
const CHUNK_BYTES: usize = 16 << 10;

/// An entry's tag. Any higher tag names an earlier numbered value.
const PLAIN_VALUE: u64 = 0;
const NUMBERED_VALUE: u64 = 1;
const FIRST_NUMBER: u64 = 2;

/// Frees the snapshot progressively, so that the pages that writers have had to copy meanwhile can be reused.
pub(crate) fn write<E>(mut snapshot: Store, mut emit: impl FnMut(&[u8]) -> Result<(), E>) -> Result<(), E> {
    let mut chunk = Vec::new();
    for table in snapshot.schema.clone().tables().map(|spec| spec.id) {
        let (mut writer, mut next_key) = (TableWriter::new(table, snapshot.partitions.len()), Some(0));
        while let Some(key) = next_key.filter(|_| snapshot.count(table) > 0) {
            snapshot.forget_before(table, key);
            next_key = writer.fill(&mut chunk, &snapshot, key);
            emit(&chunk)?;
        }
    }
    Ok(())
}

struct TableWriter {
    table: TableId,
    tags_by_value: HashMap<Box<[u8]>, u64>,
    /// For each partition, as each has codes of its own.
    tags_by_code: Vec<Vec<Option<u64>>>,
}

impl TableWriter {
    fn new(table: TableId, partitions: usize) -> Self {
        Self { table, tags_by_value: HashMap::default(), tags_by_code: vec![Vec::new(); partitions] }
    }

    /// Makes a chunk of the entries from `key` on, and returns the first key that it had no room for.
    fn fill(&mut self, chunk: &mut Vec<u8>, store: &Store, key: u64) -> Option<u64> {
        chunk.clear();
        chunk.push(self.table.0);
        let mut previous = 0;
        for (partition, entry) in Merge::new(store.maps(self.table).map(|map| map.iter_from(key))) {
            if chunk.len() >= CHUNK_BYTES {
                return Some(entry.key);
            }
            let tag = entry.code.map_or(PLAIN_VALUE, |code| self.tag(partition, code, entry.value));
            varint::put(chunk, entry.key - previous);
            varint::put(chunk, tag);
            if tag < FIRST_NUMBER {
                varint::put_bytes(chunk, entry.value);
            }
            previous = entry.key;
        }
        None
    }

    #[inline]
    fn tag(&mut self, partition: usize, Code(code): Code, value: &[u8]) -> u64 {
        let known = slot(&mut self.tags_by_code[partition], code.into());
        known.unwrap_or_else(|| {
            let next = FIRST_NUMBER + self.tags_by_value.len() as u64;
            let tag = *known.insert(*self.tags_by_value.entry(value.into()).or_insert(next));
            if tag == next { NUMBERED_VALUE } else { tag }
        })
    }
}

#[inline]
fn slot<T: Clone>(slots: &mut Vec<Option<T>>, at: usize) -> &mut Option<T> {
    if slots.len() <= at {
        slots.resize(at + 1, None);
    }
    &mut slots[at]
}

/// Fills an empty store from chunks.
pub(super) struct Loader {
    store: Store,
    table: Option<TableLoader>,
}

impl Loader {
    pub fn new(empty: Store) -> Self {
        Self { store: empty, table: None }
    }

    pub fn load(&mut self, mut chunk: &[u8]) -> Result<(), Malformed> {
        let id = TableId(chunk.split_off_first().copied().unwrap_or(0));
        let spec = *self.store.schema.find(id).ok_or(crate::txn::journal::UNKNOWN_TABLE)?;
        if let Some(finished) = self.table.take_if(|table| table.spec.id != id) {
            if finished.spec.id.0 > id.0 {
                return Err(Malformed("tables are out of order"));
            }
            finished.finish(&mut self.store);
        }
        let parts = self.store.maps(id).count();
        let table = self.table.get_or_insert_with(|| TableLoader::new(spec, parts));
        table.load(chunk, &self.store.schema).ok_or(Malformed("an entry is out of order or does not decode"))
    }

    pub fn finish(mut self) -> Store {
        self.table.into_iter().for_each(|table| table.finish(&mut self.store));
        self.store.summarise();
        self.store
    }
}

struct TableLoader {
    spec: TableSpec,
    numbered: Vec<Box<[u8]>>,
    /// For each partition its map, and its codes for the numbered values.
    parts: Vec<(MapBuilder, Vec<Option<Code>>)>,
    last_key: Option<u64>,
}

impl TableLoader {
    fn new(spec: TableSpec, parts: usize) -> Self {
        Self { spec, numbered: Vec::new(), parts: (0..parts).map(|_| Default::default()).collect(), last_key: None }
    }

    fn load(&mut self, mut entries: &[u8], schema: &Schema) -> Option<()> {
        let (mut key, id_check) = (0u64, schema.id_check(self.spec.id));
        while !entries.is_empty() {
            key = key.checked_add(varint::take(&mut entries)?).filter(|&key| Some(key) > self.last_key)?;
            self.last_key = Some(key);
            let part = owner(key, self.parts.len());
            let (map, codes) = &mut self.parts[part];
            let admitted = |value: &&[u8]| schema.admits(self.spec.id.key(key), value);
            let number = match varint::take(&mut entries)? {
                PLAIN_VALUE => {
                    map.push_value(key, varint::take_bytes(&mut entries).filter(admitted)?);
                    continue;
                }
                NUMBERED_VALUE => {
                    self.numbered.push(varint::take_bytes(&mut entries)?.into());
                    self.numbered.len() - 1
                }
                tag => usize::try_from(tag - FIRST_NUMBER).ok()?,
            };
            // A value that has a code has already been validated.
            if let (Some(&Some(code)), Some(is_sound_id)) = (codes.get(number), id_check) {
                is_sound_id(key).then(|| map.push_code(key, code))?;
                continue;
            }
            let (value, code) =
                (self.numbered.get(number).map(|value| &**value).filter(admitted)?, slot(codes, number));
            if code.is_none() && sharing(&self.spec, value) == Sharing::Common {
                *code = map.intern(value);
            }
            match *code {
                Some(code) => map.push_code(key, code),
                None => map.push_value(key, value),
            }
        }
        Some(())
    }

    fn finish(self, store: &mut Store) {
        store
            .holders_mut(self.spec.id)
            .iter_mut()
            .zip(self.parts)
            .for_each(|(partition, (map, _))| partition.adopt(&self.spec, map.finish()));
    }
}
