//! Many connections at once: the outcome is that of some order of their requests, and everyone is answered.

use std::collections::BTreeMap;
use std::thread;

use crate::support::pdbi::{number, rc};
use crate::support::{Client, Site};
use crate::{ALL_DNS, dn};

#[test]
fn racing_connections_get_one_winner_for_each_dn_and_levels_without_gaps() {
    const RACERS: usize = 8;
    const PAIRS: usize = 400;
    let server = Site::new().start(4);
    let mut clients: Vec<_> = (0..RACERS).map(|_| server.client()).collect();

    let replies: Vec<_> = thread::scope(|scope| {
        let race = |(racer, client): (usize, _)| {
            // Half of them name the two DNs the other way round, which would deadlock locks taken as named.
            let (a, b) = (racer % 2, 1 - racer % 2);
            let enter = |pair| format!("ent_sub(dn {}, dn {}, pt {racer})", dn(2 * pair + a), dn(2 * pair + b));
            let requests: Vec<_> = (0..PAIRS).map(enter).collect();
            scope.spawn(move || Client::pipeline(client, &requests))
        };
        let racers: Vec<_> = clients.iter_mut().enumerate().map(race).collect();
        racers.into_iter().map(|racer| racer.join().unwrap()).collect()
    });

    let mut levels = Vec::new();
    let mut expected = Vec::new();
    for pair in 0..PAIRS {
        let answers: Vec<_> = replies.iter().map(|replies| &replies[pair]).collect();
        let unopposed: Vec<_> = (0..RACERS).filter(|&racer| rc(answers[racer]) != 1014).collect();
        let [winner] = unopposed[..] else { panic!("pair {pair} has not one winner: {answers:#?}") };
        levels.push(number(answers[winner], "dblevel"));
        expected.extend([2 * pair, 2 * pair + 1].map(|n| format!("id {}, pt {winner}", dn(n))));
    }
    assert_are_the_first_levels(levels);
    assert_eq!(server.client().retrieve(ALL_DNS), expected);
}

#[test]
fn thousands_of_requests_across_shards_on_hundreds_of_connections_are_all_answered() {
    crowd(false);
}

#[test]
fn thousands_of_requests_released_at_once_by_the_write_lock_are_all_answered() {
    crowd(true);
}

/// Has every connection send all its writes before any reply is read.
fn crowd(behind_the_lock: bool) {
    const CONNECTIONS: usize = 300;
    const WRITES: usize = 12;
    let server = Site::new().set("epap_pdbi.max_connections", CONNECTIONS + 1).start(4);
    let mut holder = server.client();
    let mut clients: Vec<_> = (0..CONNECTIONS).map(|_| server.client()).collect();

    if behind_the_lock {
        holder.ok("begin_txn(type write)");
    }
    for (index, client) in clients.iter_mut().enumerate() {
        let enter = |n| format!("ent_sub(dn {}, dn {}, timeout 60)", dn(2 * n), dn(2 * n + 1));
        client.send(&(index * WRITES..(index + 1) * WRITES).map(enter).collect::<Vec<_>>());
    }
    if behind_the_lock {
        assert_eq!(holder.level(), 0, "a write passed the lock");
        holder.ok("abort_txn()");
    }

    let levels = clients.iter_mut().flat_map(|client| [(); WRITES].map(|()| number(&client.receive(), "dblevel")));
    assert_are_the_first_levels(levels.collect());
    assert_eq!(holder.count_dns(), (2 * CONNECTIONS * WRITES) as u64);
}

#[track_caller]
fn assert_are_the_first_levels(mut levels: Vec<u64>) {
    levels.sort_unstable();
    assert_eq!(levels, (1..=levels.len() as u64).collect::<Vec<_>>());
}

/// Transactions count up in a record's `asd`, while single-mode writers change its other fields. Put in the order of
/// their levels, the commits must explain what each transaction read and what is left at the end.
#[test]
fn single_mode_writers_racing_with_transactions_lose_no_update() {
    let server = Site::new().start(4);
    let mut client = server.client();
    client.ok(&format!("ent_sub({}, pt 1, asd 0, lsblset 1)", contested()));

    let mut commits: Vec<_> = thread::scope(|scope| {
        let counters = [server.client(), server.client()].map(|client| scope.spawn(|| count_in_transactions(client)));
        let setters = ["pt", "lsblset"].map(|label| {
            let client = server.client();
            scope.spawn(move || set_in_single_mode(client, label))
        });
        counters.into_iter().chain(setters).flat_map(|writer| writer.join().unwrap()).collect()
    });
    commits.sort_by_key(|commit| commit.level);

    let mut fields = BTreeMap::from([("pt", 1), ("asd", 0), ("lsblset", 1)]);
    let assert_shows = |records: &[String], fields: &BTreeMap<&str, u64>, level| {
        for record in records {
            assert!(fields.iter().all(|(label, &value)| number(record, label) == value), "{record} at level {level}");
        }
    };
    for (level, commit) in (1..).zip(&commits) {
        assert_eq!(commit.level, level + 1);
        assert_shows(&commit.read, &fields, level);
        fields.insert(commit.label, commit.value);
    }
    let remaining = client.retrieve(ALL_DNS);
    assert_eq!(remaining.len(), CONTESTED_DNS);
    assert_shows(&remaining, &fields, client.level());
}

const CONTESTED_DNS: usize = 4;

fn contested() -> String {
    (0..CONTESTED_DNS).map(|n| format!("dn {}", dn(n))).collect::<Vec<_>>().join(", ")
}

/// One field of every contested DN was set.
struct Commit {
    level: u64,
    label: &'static str,
    value: u64,
    /// The records that its transaction saw first.
    read: Vec<String>,
}

fn count_in_transactions(mut client: Client) -> Vec<Commit> {
    let increment = |_| {
        client.ok("begin_txn(type write, timeout 60)");
        let read = client.retrieve(ALL_DNS);
        let value = number(&read[0], "asd") + 1;
        client.ok(&format!("upd_sub({}, asd {value})", contested()));
        Commit { level: number(&client.ok("end_txn()"), "dblevel"), label: "asd", value, read }
    };
    (0..100).map(increment).collect()
}

/// Writes in short bursts, so that some writes are in flight whenever a transaction asks for the lock.
fn set_in_single_mode(mut client: Client, label: &'static str) -> Vec<Commit> {
    let values: Vec<u64> = (0..600).map(|n| 2 + n % 35).collect();
    let mut commits = Vec::new();
    for burst in values.chunks(4) {
        let set = |value| format!("upd_sub({}, {label} {value}, timeout 60)", contested());
        client.send(&burst.iter().map(set).collect::<Vec<_>>());
        for &value in burst {
            commits.push(Commit { level: number(&client.receive(), "dblevel"), label, value, read: Vec::new() });
        }
    }
    commits
}
