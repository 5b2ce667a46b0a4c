//! Keys that are text, such as an NAI, on the engine's 64-bit keys.
//!
//! A text is stored under its hash, and the engine key for that hash is called its *slot*. The value there is a
//! *bucket*: each text with that hash, and its value. Nearly every bucket has one entry, so a lookup is one search, and
//! a collision is only slower. Texts are compared byte by byte, so a caller that ignores letter case must fold it
//! first.

use dialbook_engine::varint::{put_bytes, take_bytes};
use dialbook_engine::{Key, Store, TableId, Txn};
use siphasher::sip::SipHasher13;

/// A table whose keys are text.
#[derive(Clone, Copy)]
pub(crate) struct TextTable(pub TableId);

/// Part of the data folder's format: SipHash-1-3 under a key of zeros.
#[inline]
pub(crate) fn hash(text: &str) -> u64 {
    SipHasher13::new().hash(text.as_bytes())
}

impl TextTable {
    /// The engine key that a procedure must declare in order to access `text`.
    #[inline]
    pub fn key(self, text: &str) -> Key {
        self.0.key(hash(text))
    }

    #[inline]
    pub fn get<'t>(self, txn: &'t Txn<'_>, text: &str) -> Option<&'t [u8]> {
        find(txn.get(self.key(text))?, text)
    }

    pub fn get_in<'s>(self, snapshot: &'s Store, text: &str) -> Option<&'s [u8]> {
        find(snapshot.get(self.key(text))?, text)
    }

    /// Sets `text` to the bytes that `encode` appends.
    pub fn put(self, txn: &mut Txn<'_>, text: &str, encode: impl FnOnce(&mut Vec<u8>)) {
        let mut value = Vec::new();
        encode(&mut value);
        self.set(txn, text, Some(&value));
    }

    pub fn remove(self, txn: &mut Txn<'_>, text: &str) {
        self.set(txn, text, None);
    }

    /// Every text of a snapshot with its value, in the order of their hashes.
    pub fn scan(self, store: &Store) -> impl Iterator<Item = (&str, &[u8])> {
        store.scan(&[self.0], 0..=u64::MAX).flat_map(|(_, bucket)| entries(bucket.value))
    }

    fn set(self, txn: &mut Txn<'_>, text: &str, value: Option<&[u8]>) {
        let key = self.key(text);
        match replace(txn.get(key).unwrap_or_default(), text, value) {
            bucket if bucket.is_empty() => txn.remove(key),
            bucket => txn.put(key, |out| out.extend_from_slice(&bucket)),
        }
    }
}

/// The texts of a bucket with their values, in order of text. A table's `references` function reads values with it.
pub(crate) fn entries(bucket: &[u8]) -> impl Iterator<Item = (&str, &[u8])> {
    raw_entries(bucket).map_while(|(text, value)| Some((str::from_utf8(text).ok()?, value)))
}

/// Whether a bucket is well formed: its texts hash to `id` and are sorted, and `is_sound` accepts their values.
pub(crate) fn is_sound(id: u64, mut bucket: &[u8], is_sound: impl Fn(&str, &[u8]) -> bool) -> bool {
    let mut previous = None;
    while !bucket.is_empty() {
        let text = take_bytes(&mut bucket).and_then(|text| str::from_utf8(text).ok());
        let entry = text.zip(take_bytes(&mut bucket));
        if text <= previous || !entry.is_some_and(|(text, value)| hash(text) == id && is_sound(text, value)) {
            return false;
        }
        previous = text;
    }
    previous.is_some()
}

#[inline]
fn raw_entries(mut bucket: &[u8]) -> impl Iterator<Item = (&[u8], &[u8])> {
    std::iter::from_fn(move || Some((take_bytes(&mut bucket)?, take_bytes(&mut bucket)?)))
}

#[inline]
fn find<'b>(bucket: &'b [u8], text: &str) -> Option<&'b [u8]> {
    raw_entries(bucket).find(|entry| entry.0 == text.as_bytes()).map(|entry| entry.1)
}

/// Keeps the order, so that equal contents are equal bytes.
fn replace(bucket: &[u8], text: &str, value: Option<&[u8]>) -> Vec<u8> {
    let before = entries(bucket).filter(|entry| entry.0 < text);
    let after = entries(bucket).filter(|entry| entry.0 > text);
    let mut replaced = Vec::new();
    for (text, value) in before.chain(value.map(|value| (text, value))).chain(after) {
        put_bytes(&mut replaced, text.as_bytes());
        put_bytes(&mut replaced, value);
    }
    replaced
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_hash_never_changes() {
        assert_eq!(hash(""), 0xd1fb_a762_150c_532c);
    }

    #[test]
    fn texts_that_collide_keep_their_own_values() {
        let both = replace(&replace(&[], "b", Some(b"2")), "a", Some(b""));
        assert_eq!(entries(&both).collect::<Vec<_>>(), [("a", &b""[..]), ("b", b"2")]);
        assert_eq!(find(&replace(&both, "b", Some(b"3")), "b"), Some(&b"3"[..]));
        assert_eq!(find(&both, "c"), None);

        let one = replace(&both, "a", None);
        assert_eq!(one, replace(&[], "b", Some(b"2")));
        assert!(replace(&one, "b", None).is_empty());
    }
}
