//! A cluster's replicas, as service module cards.

use dialbook_cluster::replication::{NodeState, NodeStatus, Role, Status};
use dialbook_engine::Level;

use super::error::Code;
use super::reply::Replies;
use crate::codecs::pdbi::{Iid, Items};

pub const STATUSES: &[&str] = &["loading", "resync", "coherent", "incoherent", "inconsistent", "corrupt"];
/// A report's, unless the client chooses another.
pub const DEFAULT_PERCENT: u8 = 100;
/// Above the longest text of one card, and of a segment without its cards.
const CARD_BYTES: usize = 100;
const SEGMENT_BYTES: usize = 128;

pub struct Card {
    clli: String,
    location: u16,
    status: &'static str,
    level: Level,
    load_percent: Option<u8>,
}

/// What a report is about.
#[derive(Clone, Copy)]
pub enum Subject {
    /// The highest level that this share of the cards has.
    Percent(u8),
    Level(Level),
}

#[derive(Default)]
pub struct Filter {
    pub clli: Option<Vec<u8>>,
    pub location: Option<u16>,
    pub status: Option<&'static str>,
}

impl Card {
    pub fn all_of(status: &Status) -> Vec<Self> {
        status.nodes.iter().filter(|node| node.role == Role::Replica).map(Self::of).collect()
    }

    /// An unreachable replica stays a card, at the level that was last heard. A client that waits for a change to be
    /// everywhere must not be told that it is.
    fn of(node: &NodeStatus) -> Self {
        let status = match node.state {
            NodeState::Loading => "loading",
            NodeState::Resync => "resync",
            NodeState::Coherent => "coherent",
            NodeState::Unreachable => "incoherent",
            NodeState::Fenced => "inconsistent",
            NodeState::Failed => "corrupt",
        };
        // A fenced node's levels are other writes. The protocol has no way to say that a level is unknown.
        let level = if node.state == NodeState::Fenced { 0 } else { node.level };
        let (clli, location) = (format!("node{}", node.id % 10_000_000), 1000 + (node.id % 9000) as u16);
        Self { clli, location, status, level, load_percent: node.load_percent }
    }

    pub fn passes(&self, Filter { clli, location, status }: &Filter) -> bool {
        clli.as_ref().is_none_or(|clli| clli == self.clli.as_bytes())
            && location.is_none_or(|location| location == self.location)
            && status.is_none_or(|status| status == self.status)
    }

    fn write(&self, list: &mut Items<'_>) {
        list.list("dsm", |items| {
            items.item("clli", &*self.clli).item("cardloc", self.location).item("status", self.status);
            items.item("level", self.level).optional("loadperc", self.load_percent);
        });
    }
}

pub struct Report {
    level: Level,
    percent: u8,
    cards: u64,
    behind: Vec<Card>,
}

impl Report {
    /// With no cards, all of them have a level as soon as the server has.
    pub fn new(mut cards: Vec<Card>, subject: Subject, servers_level: Level) -> Self {
        let (count, mut levels) = (cards.len(), Vec::from_iter(cards.iter().map(|card| card.level)));
        levels.sort_unstable_by(|one, other| other.cmp(one));
        let level = match subject {
            Subject::Level(level) => level,
            Subject::Percent(_) if cards.is_empty() => servers_level,
            Subject::Percent(percent) => levels[(count * usize::from(percent)).div_ceil(100) - 1],
        };
        cards.retain(|card| card.level < level);
        let without_cards = if level <= servers_level { 100 } else { 0 };
        let percent = (100 * (count - cards.len())).checked_div(count).unwrap_or(without_cards) as u8;
        Self { level, percent, cards: count as u64, behind: cards }
    }

    pub fn without_list(self) -> Self {
        Self { behind: Vec::new(), ..self }
    }

    pub fn write(&self, opening: &'static str, iid: Iid, replies: &mut Replies<'_>) {
        write_segments(&self.behind, opening, iid, replies, |data| {
            data.item("level", self.level).item("percent", self.percent).item("numdsms", self.cards);
        });
    }
}

/// Each segment has `head` before its cards.
pub fn write_segments(
    cards: &[Card],
    opening: &'static str,
    iid: Iid,
    replies: &mut Replies<'_>,
    head: impl Fn(&mut Items<'_>),
) {
    let mut rest = cards;
    for segment in 1u64.. {
        let these;
        (these, rest) = rest.split_at(rest.len().min((replies.style.segment_bytes - SEGMENT_BYTES) / CARD_BYTES));
        replies.message(opening, iid, if rest.is_empty() { Code::Success } else { Code::PartialSuccess }, |data| {
            head(data.item("segment", segment));
            if !these.is_empty() {
                data.list("dsms", |list| these.iter().for_each(|card| card.write(list)));
            }
        });
        if rest.is_empty() {
            break;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::protocols::epap::Prefixes;

    fn cards(levels: &[Level]) -> Vec<Card> {
        let card = |&level| Card {
            clli: "node9999999".into(),
            location: 1001,
            status: "inconsistent",
            level,
            load_percent: Some(100),
        };
        levels.iter().map(card).collect()
    }

    #[test]
    fn a_percent_gives_the_highest_level_that_so_many_have() {
        let report = |subject| {
            let Report { level, percent, behind, .. } = Report::new(cards(&[7, 9, 3]), subject, 10);
            (level, percent, behind.len())
        };
        let by_percent = [1, 33, 34, 66, 67, 100].map(|percent| report(Subject::Percent(percent)));
        assert_eq!(by_percent, [(9, 33, 2), (9, 33, 2), (7, 66, 1), (7, 66, 1), (3, 100, 0), (3, 100, 0)]);
        assert_eq!([7, 10].map(|level| report(Subject::Level(level))), [(7, 66, 1), (10, 0, 3)]);
    }

    #[test]
    fn many_cards_come_in_segments_that_fit() {
        let style = crate::protocols::epap::reply::Style {
            end: 0,
            segment_bytes: 1024,
            prefixes: Prefixes::of(&Default::default()),
        };
        let mut replies = Replies { style: &style, out: &mut Default::default() };
        let report = Report::new(cards(&[Level::MAX - 1; 20]), Subject::Level(Level::MAX), 0);
        report.write("dsmrpt (", u32::MAX.try_into().ok(), &mut replies);
        let text = String::from_utf8(replies.out.written().to_vec()).unwrap();
        let segments = Vec::from_iter(text.split_inclusive('\0'));
        assert_eq!(text.matches("dsm (").count(), 20);
        assert!(segments.iter().all(|segment| segment.len() <= 1024));
        assert_eq!(Vec::from_iter(segments.iter().map(|segment| segment.contains("rc 1016"))), [true, true, false]);
    }
}
