//! Replies with long lists of members.
//!
//! As XML, a member takes some fifteen times its stored size. So the reply is written with a mark in the place of each
//! list, and the members are spelt out a piece at a time: once to learn the reply's length, and again as the client
//! takes them.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::mem;

use dialbook_domain::subscribers::spanning::MemberList;
use dialbook_domain::subscribers::{Key, Outcome, PoolSnapshot, TransactionError};
use memchr::memmem;

use super::session::Driver;
use crate::codecs::http;
use crate::codecs::xml::Writer;
use crate::protocols::udr::reply::{MemberForm, write_legacy_row, write_member};
use crate::protocols::udr::{Answer, Style};

/// A piece ends at either. The shard serves its other clients between two pieces.
const PIECE_BYTES: usize = 32 << 10;
const PIECE_STEPS: usize = 1024;

/// The lists of one reply, by the place of their command.
#[derive(Default)]
pub struct Listings(BTreeMap<usize, Listing>);

/// What goes in the place of one mark.
struct Listing {
    /// Random, so that no text that the reply echoes can pass for it.
    mark: String,
    form: MemberForm,
    own: Option<Box<PoolSnapshot>>,
    by_instance: Vec<(u64, MemberList)>,
}

#[inline]
pub fn has_large_pool(result: &Result<Vec<Outcome>, TransactionError>) -> bool {
    result.iter().flatten().any(|outcome| matches!(outcome, Outcome::ManyMembers(_)))
}

impl Listings {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Adds lists to follow the members that the command at this place finds itself.
    pub fn add(&mut self, at: usize, by_instance: Vec<(u64, MemberList)>, answer: &mut Answer, style: Style) {
        self.listing(at, answer, style).by_instance = by_instance;
    }

    /// Takes the members of large pools out of a result.
    pub fn take_large_pools(
        &mut self,
        result: &mut Result<Vec<Outcome>, TransactionError>,
        answer: &mut Answer,
        style: Style,
    ) {
        for (at, outcome) in result.iter_mut().flatten().enumerate() {
            match mem::replace(outcome, Outcome::Members(Vec::new())) {
                Outcome::ManyMembers(pool) => self.listing(at, answer, style).own = Some(pool),
                other => *outcome = other,
            }
        }
    }

    fn listing(&mut self, at: usize, answer: &mut Answer, style: Style) -> &mut Listing {
        self.0.entry(at).or_insert_with(|| {
            let mark = format!("{:016x}", RandomState::new().hash_one(at));
            Listing { form: answer.mark_more_members(at, &mark, style), mark, own: None, by_instance: Vec::new() }
        })
    }

    /// Of the lists that were [added](Self::add).
    pub fn weight_bytes(&self) -> usize {
        self.0.values().flat_map(|listing| &listing.by_instance).map(|(_, list)| list.weight_bytes()).sum()
    }

    /// Sends one HTTP reply with the members in the place of their marks. What it shows must have been confirmed.
    pub async fn send(mut self, reply: &[u8], driver: &mut Driver) {
        // A block that failed shows no members.
        self.0.retain(|_, listing| memmem::find(reply, listing.mark.as_bytes()).is_some());
        let (mut more_bytes, mut mark_bytes) = (0, 0);
        for listing in self.0.values() {
            mark_bytes += listing.mark.len();
            for piece in listing.pieces(listing.own.iter().flat_map(|pool| pool.unordered_steps())) {
                more_bytes += piece.len();
                driver.yield_now().await;
                if driver.is_closing() {
                    return;
                }
            }
        }
        let (head, mut body) = http::resize(reply, |length| length + more_bytes - mark_bytes);
        driver.replies.verbatim(&head);
        for listing in self.0.into_values() {
            let at = memmem::find(body, listing.mark.as_bytes()).expect("marks are in the order of their requests");
            driver.replies.verbatim(&body[..at]);
            body = &body[at + listing.mark.len()..];
            let pieces = listing.pieces(listing.own.iter().flat_map(|pool| pool.steps()));
            for piece in pieces {
                driver.replies.verbatim(&piece);
                driver.yield_now().await;
                if driver.is_closing() {
                    return;
                }
            }
        }
        driver.replies.verbatim(body);
    }
}

impl Listing {
    /// Escaped as the text of the envelope's message. Members never hold the `]]>` that a CDATA section would split.
    fn pieces(&self, own: impl Iterator<Item = Option<Vec<Key>>>) -> impl Iterator<Item = Vec<u8>> {
        let lists = self.by_instance.iter();
        let listed = lists.flat_map(|(instance, list)| list.members().map(|keys| (Some(*instance), Some(keys))));
        let mut steps = own.map(|keys| (None, keys)).chain(listed).peekable();
        std::iter::from_fn(move || {
            steps.peek()?;
            let (mut plain, mut escaped) = (Vec::new(), Vec::new());
            for (instance, keys) in steps.by_ref().take(PIECE_STEPS) {
                let (Some(keys), xml) = (keys, &mut Writer::new(&mut plain)) else { continue };
                match self.form {
                    MemberForm::Element { only, own_instance } => {
                        write_member(xml, &keys, only, instance.or(own_instance));
                    }
                    MemberForm::LegacyRow => write_legacy_row(xml, &keys),
                }
                if plain.len() >= PIECE_BYTES {
                    break;
                }
            }
            Writer::new(&mut escaped).text(str::from_utf8(&plain).expect("the writer makes UTF-8"));
            Some(escaped)
        })
    }
}
