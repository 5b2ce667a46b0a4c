//! The active alarms and the recent history. It reads no clock.

use std::cmp::Reverse;
use std::collections::{BTreeMap, VecDeque};
use std::time::SystemTime;

use crate::{Alarm, Event};

/// The limit per kind of alarm. Further subjects are dropped, as there can be any number of client addresses.
const MAX_SUBJECTS: usize = 64;
/// The limit on events, and separately on alarm changes, so that busy clients don't push the alarms out of the history.
const MAX_RECORDS: usize = 500;
const MAX_TEXT_BYTES: usize = 1024;

#[derive(Clone, Debug)]
pub struct Active {
    pub alarm: Alarm,
    pub subject: String,
    pub detail: String,
    pub since: SystemTime,
    clears_at: Option<SystemTime>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordKind {
    Raised(Alarm),
    Cleared(Alarm),
    Event(Event),
}

#[derive(Clone, Debug)]
pub struct Record {
    pub what: RecordKind,
    pub subject: String,
    pub detail: String,
    pub time: SystemTime,
}

pub(crate) struct Board {
    active: Vec<Active>,
    changes: VecDeque<Record>,
    events: VecDeque<Record>,
    counts: BTreeMap<Event, u64>,
}

impl Board {
    pub const fn new() -> Self {
        Self { active: Vec::new(), changes: VecDeque::new(), events: VecDeque::new(), counts: BTreeMap::new() }
    }

    /// Returns whether the alarm is new.
    pub fn raise(&mut self, alarm: Alarm, subject: &str, detail: &str, now: SystemTime) -> bool {
        let clears_at = alarm.lifetime().map(|lifetime| now + lifetime);
        if let Some(at) = self.place_of(alarm, subject) {
            (self.active[at].detail, self.active[at].clears_at) = (cut(detail).into(), clears_at);
            return false;
        }
        let has_room = self.active.iter().filter(|it| it.alarm == alarm).count() < MAX_SUBJECTS;
        if has_room {
            self.active.push(Active {
                alarm,
                subject: cut(subject).into(),
                detail: cut(detail).into(),
                since: now,
                clears_at,
            });
            self.note(RecordKind::Raised(alarm), subject, detail, now);
        }
        has_room
    }

    /// Returns whether the alarm was active.
    pub fn clear(&mut self, alarm: Alarm, subject: &str, now: SystemTime) -> bool {
        let Some(at) = self.place_of(alarm, subject) else { return false };
        self.active.remove(at);
        self.note(RecordKind::Cleared(alarm), subject, "", now);
        true
    }

    pub fn expire(&mut self, now: SystemTime) {
        let over: Vec<_> = self.active.extract_if(.., |it| it.clears_at.is_some_and(|time| time <= now)).collect();
        for Active { alarm, subject, clears_at, .. } in over {
            self.note(RecordKind::Cleared(alarm), &subject, "Its time is up", clears_at.unwrap_or(now));
        }
    }

    pub fn note(&mut self, what: RecordKind, subject: &str, detail: &str, time: SystemTime) {
        let records = match what {
            RecordKind::Event(event) => {
                *self.counts.entry(event).or_default() += 1;
                &mut self.events
            }
            RecordKind::Raised(_) | RecordKind::Cleared(_) => &mut self.changes,
        };
        records.truncate(MAX_RECORDS - 1);
        records.push_front(Record { what, subject: cut(subject).into(), detail: cut(detail).into(), time });
    }

    pub fn count(&self, event: Event) -> u64 {
        self.counts.get(&event).copied().unwrap_or(0)
    }

    pub fn active(&self) -> Vec<Active> {
        let mut all = self.active.clone();
        all.sort_by_key(|it| Reverse(it.alarm.severity()));
        all
    }

    pub fn history(&self) -> Vec<Record> {
        let mut all: Vec<_> = self.changes.iter().chain(&self.events).cloned().collect();
        all.sort_by_key(|record| Reverse(record.time));
        all
    }

    fn place_of(&self, alarm: Alarm, subject: &str) -> Option<usize> {
        self.active.iter().position(|it| it.alarm == alarm && it.subject == cut(subject))
    }
}

fn cut(text: &str) -> &str {
    &text[..text.floor_char_boundary(MAX_TEXT_BYTES)]
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    fn at(seconds: u64) -> SystemTime {
        SystemTime::UNIX_EPOCH + Duration::from_secs(seconds)
    }

    #[test]
    fn each_subject_is_raised_and_cleared_once() {
        let (mut board, alarm) = (Board::new(), Alarm::InterfaceDisabled);
        assert_eq!(["a", "a", "b"].map(|subject| board.raise(alarm, subject, "", at(1))), [true, false, true]);
        assert_eq!(["a", "a"].map(|subject| board.clear(alarm, subject, at(2))), [true, false]);
        let history: Vec<_> = board.history().iter().map(|record| record.what).collect();
        assert_eq!(history, [RecordKind::Cleared(alarm), RecordKind::Raised(alarm), RecordKind::Raised(alarm)]);
        assert_eq!(board.active()[0].subject, "b");
    }

    #[test]
    fn a_lifetime_counts_from_the_last_raising() {
        let mut board = Board::new();
        board.raise(Alarm::ImportThrottled, "", "", at(0));
        board.raise(Alarm::ImportThrottled, "", "", at(3));
        board.expire(at(7));
        assert_eq!(board.active()[0].since, at(0));
        board.expire(at(60));
        assert_eq!((board.active().len(), board.history()[0].time), (0, at(8)));
    }

    #[test]
    fn a_flood_is_bounded_and_hides_no_other_alarm() {
        let mut board = Board::new();
        for client in 0..2 * MAX_RECORDS {
            board.raise(Alarm::ConnectionFailed, &client.to_string(), "", at(0));
            board.note(RecordKind::Event(Event::ConnectionDenied), "", &"é".repeat(MAX_TEXT_BYTES), at(0));
        }
        assert!(board.raise(Alarm::DiskFull, "", "", at(1)));
        assert_eq!((board.active().len(), board.active()[0].alarm), (MAX_SUBJECTS + 1, Alarm::DiskFull));
        assert_eq!(board.history().len(), MAX_RECORDS + MAX_SUBJECTS + 1);
        assert_eq!(board.count(Event::ConnectionDenied), 2 * MAX_RECORDS as u64);
    }
}
