//! Records that pass their checksums and are wrong all the same, made by changing the fixture's.

use dialbook_domain::audit;
use dialbook_engine::offline::{self, Identity};
use dialbook_engine::{Disk, Draft, Key, KeySet, Procedure, Store, TableId, Txn};

use super::fixture::{first_stores, first_tables};
use super::*;

/// Sets or removes a key, whatever refers to it.
struct Set<'a>(Key, Option<&'a [u8]>);

impl Procedure for Set<'_> {
    type Context = ();
    type Output = ();
    type Error = ();

    fn declare_keys(&self, (): &(), key_set: &mut KeySet) {
        key_set.everything();
    }

    fn run(&self, (): &(), txn: &mut Txn<'_>) -> Result<(), ()> {
        match self.1 {
            Some(value) => txn.put(self.0, |out| out.extend_from_slice(value)),
            None => txn.remove(self.0),
        }
        Ok(())
    }
}

fn with(store: &Store, key: Key, value: Option<&[u8]>) -> Store {
    let mut draft = Draft::new(store.clone());
    draft.run(&Set(key, value), &()).unwrap();
    draft.view().clone()
}

fn records(store: &Store) -> impl Iterator<Item = (Key, &[u8])> {
    let entries = first_tables().flat_map(|table| store.scan(&[table], 0..=u64::MAX));
    entries.map(|(table, entry)| (table.key(entry.key), entry.value))
}

fn faults(store: &Store) -> Vec<String> {
    let mut faults = Vec::new();
    audit::cross_check(store, |fault| faults.push(fault));
    faults
}

#[test]
fn each_kind_of_reference_is_checked() {
    let [store, _] = first_stores();
    assert_eq!(faults(&store), [""; 0]);
    let found = Vec::from_iter(records(&store).flat_map(|(key, _)| faults(&with(&store, key, None)))).join("\n");
    for fault in [
        "DN 447700901001 names RN D101, which is missing",
        "IMSI 001010000001002 names SP 1002, which is missing",
        "the DN block at 447713000 names DN 447700901004, which is missing",
        "DN 447700901004 counts 2 records that substitute it, and there are 1",
        "DN 447700901010 is on IMSI 001010000001001, which lacks it",
        "IMSI 001010000001001 lists DN 447700901011, which is not on it",
        "MSISDN 447700901101 has the key NAI ida1@example.com, which does not lead to it",
        "AccountId account 1 leads to MSISDN 447700901101, which does not have it",
        "NAI ole1@example.com is in pool 17, which is missing",
        "pool 17 counts 2 members, and there are 1",
        "MSISDN 447700901105 names an entity that is missing",
        "the range at MSISDN 5551100 names an entity that is missing",
        r#"the entity "7701" is not found by its name"#,
        "leads to no entity of that name",
        "MSISDN 447700901001 is routed to a destination that is missing",
        r#""meter" at "host1.example.com" is routed to a destination that is missing"#,
        r#""ida" is at the host "host1.example.com", which is missing"#,
        r#"the destination "lte1" is not found by its name"#,
        r#"the name "lte1" leads to no destination"#,
    ] {
        assert!(found.contains(fault), "`{fault}` is not among:\n{found}");
    }
}

#[test]
fn a_record_is_sound_only_at_its_own_length() {
    let [store, _] = first_stores();
    for (key, value) in records(&store) {
        assert!(audit::is_sound(key, value), "{key:?}");
        assert!(!audit::is_sound(key, &[value, &[0]].concat()), "{key:?}");
        assert!((0..value.len()).all(|length| !audit::is_sound(key, &value[..length])), "{key:?}");
    }
}

#[test]
fn whatever_is_found_sound_can_be_loaded_and_checked() {
    let ([store, _], mut random) = (first_stores(), fastrand::Rng::with_seed(6));
    let mut found = String::new();
    for (key, value) in records(&store).flat_map(|record| [record; 40]) {
        let (mut key, mut value) = (key, value.to_vec());
        match random.usize(..value.len() + 2) {
            at if at < value.len() => value[at] ^= 1 << random.u8(..8),
            _ => key.id ^= 1 << random.u8(..64),
        }
        if audit::is_sound(key, &value) {
            found += &faults(&with(&store, key, Some(&value))).concat();
        }
    }
    assert!(found.contains("overlaps the one before it"));
}

#[test]
fn verify_names_a_record_that_does_not_decode_and_one_that_refers_to_nothing() {
    let ([store, _], site) = (first_stores(), Site::new());
    let (rn, _) = records(&store).find(|(key, _)| key.table == TableId(2)).unwrap();
    for (name, value, fault) in [
        ("garbled", Some(&[0xff][..]), "ckpt is damaged at offset"),
        ("dangling", None, "in portability: DN 447700901001 names RN D101, which is missing"),
    ] {
        let disk = Disk::lock(&site.path(name)).unwrap();
        offline::bootstrap(&disk, Identity { created_s: 0 }, with(&store, rn, value)).unwrap();
        drop(disk);
        assert_says(&verify(&site.path(name)).exited_with(1), &[fault]);
    }
}

#[test]
fn a_server_refuses_to_start_on_a_record_that_does_not_decode() {
    let ([store, _], site) = (first_stores(), Site::new());
    let (rn, _) = records(&store).find(|(key, _)| key.table == TableId(2)).unwrap();
    let disk = Disk::lock(&site.data()).unwrap();
    offline::bootstrap(&disk, Identity { created_s: 0 }, with(&store, rn, Some(&[0xff]))).unwrap();
    drop(disk);
    let stderr = run(&mut site.serve(2)).exited_with(1).stderr;
    let error = stderr.lines().last().unwrap();
    assert!(error.starts_with("error: ") && error.contains("ckpt is damaged at offset"), "{stderr}");
    assert!(error.contains("does not decode"), "{stderr}");
}
