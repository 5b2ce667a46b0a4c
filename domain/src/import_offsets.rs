//! How far each file of the watched folder has been imported.
//!
//! A file's import offset is updated in the same transaction as the lines that it covers. So after a crash, a failover
//! or a restore, the offset says exactly which lines the data contains.

use dialbook_engine::varint::{put_bytes, take_bytes};
use dialbook_engine::{Key, KeySet, Placement, Procedure, Store, TableId, TableSpec, Txn, Unwritable};
use dialbook_index::Sharing;

use crate::codec::{Codec, decodes};
use crate::text_keys::{self, TextTable};

pub const TABLE: TableId = TableId(64);
/// Keyed by file name.
const OFFSETS: TextTable = TextTable(TABLE);

pub(crate) const SPEC: TableSpec =
    TableSpec { id: TABLE, placement: Placement::Sharded(|_| Sharing::Unique), references: |_, _| () };

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct ImportOffset {
    /// The file's size and SHA-256, which distinguish it from another file of the same name.
    pub file_bytes: u64,
    pub digest: [u8; 32],
    pub is_finished: bool,
    /// Incremented at each start or resumption. It acts as a fencing token against the previous importer.
    pub attempts: u64,
    /// The last line processed.
    pub line: u64,
    /// The last line processed among those that are loaded early, out of file order.
    pub early_line: u64,
    pub successes: u64,
    pub failures: u64,
    /// How much of the import's log is known to be on disk.
    pub log_bytes: u64,
    /// The log's content after `log_bytes`: the failures of the last transaction.
    pub log_tail: Vec<u8>,
}

impl Codec for ImportOffset {
    fn encode(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(&self.digest);
        out.push(self.is_finished.into());
        let Self { file_bytes, attempts, line, early_line, successes, failures, log_bytes, .. } = self;
        for number in [file_bytes, attempts, line, early_line, successes, failures, log_bytes] {
            number.encode(out);
        }
        put_bytes(out, &self.log_tail);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        Some(Self {
            digest: input.split_off(..32)?.try_into().ok()?,
            is_finished: u8::decode(input).filter(|&flag| flag <= 1)? == 1,
            file_bytes: u64::decode(input)?,
            attempts: u64::decode(input)?,
            line: u64::decode(input)?,
            early_line: u64::decode(input)?,
            successes: u64::decode(input)?,
            failures: u64::decode(input)?,
            log_bytes: u64::decode(input)?,
            log_tail: take_bytes(input)?.into(),
        })
    }
}

pub(crate) fn is_sound(key: Key, value: &[u8]) -> bool {
    text_keys::is_sound(key.id, value, |_, offset| decodes::<ImportOffset>(offset))
}

pub fn all(store: &Store) -> impl Iterator<Item = (&str, ImportOffset)> {
    OFFSETS.scan(store).map(|(name, offset)| (name, ImportOffset::from_stored(offset)))
}

pub fn key(name: &str) -> Key {
    OFFSETS.key(name)
}

pub fn get(txn: &Txn<'_>, name: &str) -> Option<ImportOffset> {
    OFFSETS.get(txn, name).map(ImportOffset::from_stored)
}

pub fn put(txn: &mut Txn<'_>, name: &str, offset: &ImportOffset) {
    OFFSETS.put(txn, name, |out| offset.encode(out));
}

/// Sets or removes an import offset if it still equals `from`. Returns whether it did.
pub struct CompareAndSet {
    pub name: String,
    pub from: Option<ImportOffset>,
    pub to: Option<ImportOffset>,
}

impl Procedure for CompareAndSet {
    type Context = ();
    type Output = bool;
    type Error = Unwritable;

    fn declare_keys(&self, (): &(), key_set: &mut KeySet) {
        key_set.write(key(&self.name));
    }

    fn run(&self, (): &(), txn: &mut Txn<'_>) -> Result<bool, Unwritable> {
        let is_as_expected = get(txn, &self.name) == self.from;
        match &self.to {
            _ if !is_as_expected => {}
            Some(offset) => put(txn, &self.name, offset),
            None => OFFSETS.remove(txn, &self.name),
        }
        Ok(is_as_expected)
    }
}
