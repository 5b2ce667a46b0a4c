//! A forged data folder: surveyed as `verify` does, and recovered with every record checked.
//!
//! One that is refused must be left as it was. One that opens must open to the same data again, from its log or from a
//! new checkpoint, and if it passes the audit it must be fit to export.

#![no_main]

use std::sync::{Arc, LazyLock};

use dialbook_domain::routing::{self, AddressKind, RowKind};
use dialbook_domain::{audit, portability, subscribers};
use dialbook_engine::{Draft, Schema, Store, offline};
use dialbook_frontends::protocols::{epap, udr};
use dialbook_fuzz::folder::Memory;
use dialbook_fuzz::{SETUP, exported, forgery, records};
use dialbook_wal::{Error, Identity};

const IDENTITY: Identity = Identity { created_s: 1 };
const ROW_KINDS: [RowKind; 6] = [
    RowKind::Destination,
    RowKind::Host,
    RowKind::Address(AddressKind::Imsi),
    RowKind::Address(AddressKind::Msisdn),
    RowKind::Nai,
    RowKind::WildcardNai,
];
static TABLES: LazyLock<Arc<Schema>> = LazyLock::new(|| Arc::new(dialbook_domain::schema()));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let files = forgery::forge(input);
    let folder = Memory::new(files.clone());
    if let Some(level) = offline::verify(&folder, &TABLES).ok().and_then(|survey| survey.highest_reachable()) {
        offline::rebuild(&folder, &TABLES, level).expect("the survey says that this level can be restored");
    }
    let Ok(store) = recover(&folder, 2) else { return assert!(*folder.files() == files, "a refusal changed a file") };

    let copy = Memory::default();
    offline::bootstrap(&copy, IDENTITY, store.clone()).expect("memory can be written");
    for folder in [folder, copy] {
        let again = recover(&folder, 3).expect("what has opened once opens again");
        assert!(again.level() == store.level() && records(&again).eq(records(&store)));
    }
    read_everything(Draft::new(store).view());
});

fn recover(folder: &Memory, shards: usize) -> Result<Store, Error> {
    let mut store = Store::empty(TABLES.clone(), shards);
    dialbook_wal::recover(folder, IDENTITY, &mut store).map(|_| store)
}

fn read_everything(store: &Store) {
    let mut is_consistent = true;
    audit::cross_check(store, |_| is_consistent = false);
    if is_consistent && subscribers::snapshot::check_readable(store, SETUP.schema).is_ok() {
        let prefixes = epap::Prefixes::of(&portability::Settings::default());
        exported(|output| epap::files::export_pdbi(store, prefixes, output));
        exported(|output| udr::files::export(store, &SETUP, output));
        ROW_KINDS.into_iter().for_each(|kind| routing::rows(store, kind).for_each(drop));
    }
}
