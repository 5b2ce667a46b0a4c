//! The checker must be able to fail. Most cases pair a fault with the nearest history that is sound.

use std::ops::Range;
use std::time::Duration;

use fastrand::Rng;

use super::Access::{Read, Write};
use super::Outcome::{Aborted, Committed, Unanswered};
use super::*;

const X: Key = 0;
const Y: Key = 1;

fn ended(outcome: Outcome, during: Range<u64>, accesses: &[Access]) -> Transaction {
    let during = Duration::from_secs(during.start)..Duration::from_secs(during.end);
    Transaction { accesses: accesses.to_vec(), outcome, during }
}

fn done(during: Range<u64>, accesses: &[Access]) -> Transaction {
    ended(Committed, during, accesses)
}

/// Each comes from a client of its own.
fn verdict(transactions: &[Transaction]) -> &'static str {
    match check(&transactions.iter().map(|one| vec![one.clone()]).collect::<Vec<_>>()) {
        Ok(()) => "sound",
        Err(Anomaly::DirtyRead(_)) => "dirty",
        Err(Anomaly::Inconsistent(_)) => "inconsistent",
        Err(Anomaly::NoOrder { .. }) => "no order",
    }
}

#[test]
fn an_acknowledged_write_may_not_be_lost() {
    let lost = |outcome| verdict(&[ended(outcome, 0..1, &[Write(X, 1)]), done(2..3, &[Read(X, INITIAL)])]);
    assert_eq!([Committed, Unanswered, Aborted].map(lost), ["no order", "sound", "sound"]);
}

#[test]
fn two_updates_may_not_start_from_one_value() {
    let second = |seen| verdict(&[done(0..9, &[Read(X, 0), Write(X, 1)]), done(0..9, &[Read(X, seen), Write(X, 2)])]);
    assert_eq!([0, 1].map(second), ["no order", "sound"]);
}

#[test]
fn a_read_may_be_stale_only_while_the_write_is_under_way() {
    let read = |at| verdict(&[done(0..1, &[Write(X, 1)]), done(2..5, &[Write(X, 2)]), done(at..9, &[Read(X, 1)])]);
    assert_eq!([4, 6].map(read), ["sound", "no order"]);
}

#[test]
fn a_transaction_may_not_be_torn_even_if_it_was_never_answered() {
    for outcome in [Committed, Unanswered] {
        let write = ended(outcome, 0..9, &[Write(X, 1), Write(Y, 1)]);
        let read = |[x, y]: [Value; 2]| verdict(&[write.clone(), done(1..2, &[Read(X, x), Read(Y, y)])]);
        assert_eq!([[0, 0], [1, 1], [1, 0], [0, 1]].map(read), ["sound", "sound", "no order", "no order"]);
    }
}

#[test]
fn only_what_is_committed_may_be_read() {
    let read = |(outcome, seen)| {
        verdict(&[ended(outcome, 0..9, &[Write(X, 1), Write(X, 2)]), ended(Aborted, 1..2, &[Read(X, seen)])])
    };
    let cases = [(Committed, 2), (Aborted, 2), (Committed, 1), (Committed, 3)];
    assert_eq!(cases.map(read), ["sound", "dirty", "dirty", "dirty"]);
}

#[test]
fn what_was_shown_may_not_be_undone_by_a_crash() {
    let after = |seen| {
        verdict(&[ended(Unanswered, 0..3, &[Write(X, 1)]), done(1..2, &[Read(X, 1)]), done(4..5, &[Read(X, seen)])])
    };
    assert_eq!([1, 0].map(after), ["sound", "no order"]);
}

#[test]
fn an_unanswered_write_may_not_appear_late() {
    let history = [ended(Unanswered, 0..1, &[Write(X, 1)]), done(2..3, &[Read(X, 0)]), done(4..5, &[Read(X, 1)])];
    assert_eq!(verdict(&history), "no order");
}

#[test]
fn write_skew_is_refused() {
    assert_eq!(verdict(&[done(0..9, &[Read(X, 0), Write(Y, 1)]), done(0..9, &[Read(Y, 0), Write(X, 2)])]), "no order");
}

#[test]
fn a_transaction_reads_its_own_writes() {
    let read = |seen| verdict(&[done(0..1, &[Write(X, 1), Read(X, seen)])]);
    assert_eq!([1, 0].map(read), ["sound", "inconsistent"]);
}

#[test]
fn pipelined_requests_keep_their_order() {
    let pipeline = [done(0..8, &[Write(X, 1)]), done(0..9, &[Read(X, 0)])];
    assert_eq!(verdict(&pipeline), "sound");
    assert!(check(&[pipeline.to_vec()]).is_err());
}

#[test]
fn the_search_agrees_with_trying_every_order() {
    let (mut rng, mut sound) = (Rng::with_seed(1), 0);
    for _ in 0..5000 {
        let history = random_history(&mut rng);
        let expected = has_order(&history, [INITIAL; 2]);
        assert_eq!(verdict(&history) == "sound", expected, "{history:#?}");
        sound += usize::from(expected);
    }
    assert!((500..4500).contains(&sound), "{sound} were sound, which tests one side too little");
}

fn random_history(rng: &mut Rng) -> Vec<Transaction> {
    let written: Vec<Vec<Key>> = (0..5).map(|_| [X, Y].into_iter().filter(|_| rng.bool()).collect()).collect();
    let transaction = |(value, keys): (Value, &Vec<Key>)| {
        let mut accesses = Vec::new();
        for key in [X, Y] {
            let writers = (1..).zip(&written).filter(|(_, keys)| keys.contains(&key)).map(|(value, _)| value);
            let values: Vec<_> = writers.filter(|&other| other != value).chain([INITIAL]).collect();
            accesses.extend((rng.u8(..3) == 0).then(|| Read(key, values[rng.usize(..values.len())])));
        }
        accesses.extend(keys.iter().map(|&key| Write(key, value)));
        let start = rng.u64(..6);
        done(start..start + rng.u64(1..8), &accesses)
    };
    (1..).zip(&written).map(transaction).collect()
}

fn has_order(rest: &[Transaction], values: [Value; 2]) -> bool {
    let can_come_first = |at| {
        let (mut rest, mut values) = (rest.to_vec(), values);
        let first = rest.remove(at);
        let fits = first.accesses.iter().all(|&access| match access {
            Read(key, value) => values[key] == value,
            Write(key, value) => {
                values[key] = value;
                true
            }
        });
        fits && rest.iter().all(|other| other.during.end >= first.during.start) && has_order(&rest, values)
    };
    rest.is_empty() || (0..rest.len()).any(can_come_first)
}
