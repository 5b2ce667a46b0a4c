//! What the targets share.

pub mod folder;
pub mod forgery;
pub mod routing;
pub mod sessions;

use std::io::{self, Write};
use std::sync::{Arc, LazyLock};

use dialbook_domain::subscribers::Setup;
use dialbook_domain::{audit, portability, subscribers};
use dialbook_engine::{Draft, Key, Schema, Store};
use dialbook_frontends::bulk::Output;
use dialbook_frontends::codecs::xml::Document;

static TABLES: LazyLock<Arc<Schema>> = LazyLock::new(|| Arc::new(dialbook_domain::schema()));

/// The `subscribers` registry with its default settings.
pub static SETUP: LazyLock<Setup> =
    LazyLock::new(|| Setup::new(&Default::default(), Default::default(), "").expect("the built-in schema is sound"));

/// Each input has a store of its own, so that a failure can be repeated from that input alone.
pub fn empty_draft() -> Draft {
    Draft::new(Store::empty(TABLES.clone(), 2))
}

/// Those of every registry.
pub fn records(store: &Store) -> impl Iterator<Item = (Key, &[u8])> {
    let tables = portability::tables::ALL.into_iter().chain(subscribers::tables::ALL);
    tables
        .chain(dialbook_domain::routing::tables::ALL)
        .flat_map(|table| store.scan(&[table], 0..=u64::MAX).map(move |(_, entry)| (table.key(entry.key), entry.value)))
}

/// Whatever the requests were, `dialbook verify` must find nothing wrong with what they have stored.
pub fn assert_passes_audit(draft: &mut Draft) {
    records(draft.view()).for_each(|(key, value)| assert!(audit::is_sound(key, value), "{key:?} holds {value:?}"));
    audit::cross_check(draft.view(), |fault| panic!("{fault}"));
}

/// Checks that `read` makes the same of a stream whether it arrives at once or in pieces.
///
/// The stream's length chooses the size of the pieces, so that the seeds can be plain requests.
pub fn however_it_arrives<T: PartialEq + std::fmt::Debug>(
    stream: &[u8],
    read: impl Fn(&mut dyn Iterator<Item = &[u8]>) -> T,
) -> T {
    let at_once = read(&mut [stream].into_iter());
    assert_eq!(at_once, read(&mut stream.chunks(1 + stream.len() % 61)));
    at_once
}

/// All that an export writes.
pub fn exported(export: impl FnOnce(&mut Output) -> io::Result<()>) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut output = Output::new(|chunk| bytes.write_all(&chunk));
    export(&mut output).and_then(|()| output.flush()).expect("a vector takes every write");
    drop(output);
    bytes
}

/// A reply that repeats its request may be a level deeper than the limit for requests.
pub fn assert_well_formed(reply: &[u8]) {
    let reply = str::from_utf8(reply).expect("a reply is UTF-8");
    if let Err(error) = Document::parse(reply) {
        assert_eq!(error.kind, dialbook_frontends::codecs::xml::ErrorKind::TooDeep, "{error} in {reply}");
    }
}
