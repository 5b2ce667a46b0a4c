//! No call visits more than a slice of the subscriptions, and the sweeps reach them all.

use std::collections::BTreeSet;
use std::time::Duration;

use dialbook_engine::TableId;

use super::*;

const COUNT: usize = 1000;
const POOL: Slot = Slot { table: TableId(21), id: 7 };
const EXPIRY_S: u64 = 100;

/// Subscriptions that all watch one pool, with none due.
fn crowd() -> (Table, Arc<Mailbox>) {
    let mut table = Table::default();
    let mailbox = table.connect(b"pcrf");
    let client = Arc::new(Client { host: b"pcrf"[..].into(), identities: Identities::new(), addressing: Vec::new() });
    let service = Service { indication: "pool", holder: ProfileHolder::Pool, document: None };
    for member in 0..COUNT as u64 {
        let id = table.insert(Subscription::new(&client, service, &mailbox, 0, false, Some(EXPIRY_S)));
        table.watch(id, [Some(TableId(16).key(member)), Some(POOL)]);
    }
    assert_eq!(due(&mut table, &mailbox).len(), COUNT);
    (table, mailbox)
}

fn due(table: &mut Table, mailbox: &Mailbox) -> BTreeSet<Id> {
    table.take_due(mailbox, COUNT, |_| ()).into_iter().map(|(id, ())| id).collect()
}

/// Those that the sweeps make due, none of them many at once.
fn swept(table: &mut Table, mailbox: &Mailbox) -> BTreeSet<Id> {
    let mut all = due(table, mailbox);
    assert_eq!(all.len(), 0, "made due on the log's thread");
    while table.sweep() {
        let slice = due(table, mailbox);
        assert!(slice.len() <= COUNT / 10);
        all.extend(slice);
    }
    all
}

#[test]
fn a_change_that_many_watch_reaches_them_in_slices_unless_they_cannot_see_it() {
    let (mut table, mailbox) = crowd();
    for (digest, reached) in [(Some(1), COUNT), (Some(1), 0), (Some(2), COUNT), (None, COUNT), (Some(2), COUNT)] {
        table.note_change(POOL, || digest);
        assert_eq!(swept(&mut table, &mailbox).len(), reached);
    }
    table.make_all_due();
    assert_eq!(swept(&mut table, &mailbox).len(), COUNT);
    table.note_change(POOL, || Some(2));
    assert_eq!(swept(&mut table, &mailbox).len(), COUNT, "the replaced store may have had other data");
}

#[test]
fn changes_during_a_sweep_neither_starve_its_last_nor_miss_its_first() {
    let (mut table, mailbox) = crowd();
    let mut reached = BTreeSet::new();
    for _ in 0..20 {
        table.note_change(POOL, || None);
        table.sweep();
        reached.extend(due(&mut table, &mailbox));
    }
    assert_eq!(reached.len(), COUNT);
    table.note_change(POOL, || None);
    assert_eq!(swept(&mut table, &mailbox).len(), COUNT);
}

#[test]
fn those_that_expire_together_go_in_slices_and_hear_nothing_meanwhile() {
    let (mut table, mailbox) = crowd();
    table.note_change(TableId(16).key(COUNT as u64 - 1), || None);
    table.expire(EXPIRY_S);
    assert_eq!((table.len(), due(&mut table, &mailbox).len()), (COUNT, 0));
    while table.sweep() {}
    assert_eq!(table.len(), 0);
}

#[test]
fn an_abandoned_peer_loses_its_subscriptions_in_slices() {
    let ((mut table, mailbox), now) = (crowd(), Instant::now());
    table.disconnect(&mailbox, now);
    table.drop_abandoned(now + Duration::from_mins(59));
    assert!(!table.sweep());
    table.drop_abandoned(now + Duration::from_hours(1));
    assert_eq!(table.len(), COUNT);
    while table.sweep() {}
    assert_eq!(table.len(), 0);
}
