//! What a name's answer is.

use std::sync::Arc;

use dialbook_domain::Digits;
use dialbook_domain::network::{Directory, EnumEntity, Route};
use dialbook_domain::subscribers::Schema;
use dialbook_engine::Txn;

use super::Settings;
use super::answer::{Answer, Section, Status};
use super::query::{CLASS_ANY, CLASS_IN, Query, kind};
use super::records::{self, Checked};
use crate::base::{Follower, Live};
use crate::codecs::dns_name::Name;

/// Refresh, retry and expire. They are for secondary servers, which are not supported, but an SOA must have them.
const SOA_TIMERS_S: [u32; 3] = [3600, 600, 86400];

/// Each task that answers has a clone.
#[derive(Clone)]
pub struct Zone {
    settings: Follower<Settings>,
    directory: Arc<Directory>,
}

/// A question about a name of the zone.
#[derive(Clone, Copy)]
pub(super) struct Question {
    pub subject: Subject,
    kind: u16,
    /// Of the name, before the zone's own.
    own_bytes: u8,
    serial: u32,
}

#[derive(Clone, Copy)]
pub(super) enum Subject {
    Apex,
    Number(Digits),
    Nothing,
}

impl Zone {
    pub fn new(settings: &Live<Settings>, schema: &'static Schema) -> Self {
        Self { settings: settings.follow(), directory: Directory::new(schema).into() }
    }

    /// Picks up reloaded settings. Call it between batches.
    #[inline]
    pub(super) fn refresh(&mut self) {
        self.settings.refresh();
    }

    #[inline]
    pub(super) fn question(&self, query: &Query<'_>, serial: u32) -> Result<Question, Status> {
        if query.edns.is_some_and(|edns| edns.version > 0) {
            return Err(Status::BadVersion);
        }
        let apex = self.settings.zone.wire();
        let own_bytes = query.name.len().checked_sub(apex.len()).ok_or(Status::Refused)?;
        let mut labels_end = 0;
        while labels_end < own_bytes {
            labels_end += 1 + usize::from(query.name[labels_end]);
        }
        let is_ours = labels_end == own_bytes && query.name[own_bytes..].eq_ignore_ascii_case(apex);
        if !is_ours || !matches!(query.class, CLASS_IN | CLASS_ANY) || matches!(query.kind, kind::AXFR | kind::IXFR) {
            return Err(Status::Refused);
        }
        let subject = match number(query.name) {
            _ if own_bytes == 0 => Subject::Apex,
            Some(number) if 2 * number.len() >= own_bytes => Subject::Number(number),
            _ => Subject::Nothing,
        };
        Ok(Question { subject, kind: query.kind, own_bytes: own_bytes as u8, serial })
    }

    #[inline]
    pub(super) fn answer(&self, txn: &Txn<'_>, question: Question, answer: &mut Answer) {
        let number = match question.subject {
            Subject::Apex => return self.answer_apex(question, answer),
            Subject::Nothing => return self.deny(question, Status::NoSuchName, answer),
            Subject::Number(number) => number,
        };
        match self.directory.route(txn, number) {
            Route::Telephone(rn) if question.is_for(kind::NAPTR) => {
                let context = self.settings.rn_context.as_deref();
                self.record(answer, kind::NAPTR, |out| records::telephone(out, number, rn, context));
                answer.finish_with_authority(Status::Success);
            }
            Route::Entity(entity) => self.answer_entity(entity, question, answer),
            Route::Telephone(_) | Route::Prefix => self.deny(question, Status::Success, answer),
            Route::Unknown => self.deny(question, Status::NoSuchName, answer),
        }
    }

    fn answer_apex(&self, question: Question, answer: &mut Answer) {
        if question.is_for(kind::SOA) {
            self.soa(question, Section::Answer, answer);
        } else if question.kind == kind::NS {
            self.record(answer, kind::NS, |out| out.extend_from_slice(self.settings.name_server.wire()));
        } else {
            return self.deny(question, Status::Success, answer);
        }
        answer.finish_with_authority(Status::Success);
    }

    /// An entity may have all three kinds of record, though a name in DNS may not. Each is given to a question for its
    /// own type. Other questions get what DNS would give if the first of NAPTR, CNAME and NS were alone.
    fn answer_entity(&self, entity: EnumEntity<'_>, question: Question, answer: &mut Answer) {
        let naptrs = || entity.naptrs().filter_map(Checked::new);
        let [alias, name_server] = [entity.alias(), entity.name_server()].map(|text| text.and_then(Name::parse));
        let has_naptr = naptrs().next().is_some();
        match (&alias, &name_server) {
            (_, Some(name)) if question.kind == kind::NS => self.record(answer, kind::NS, writing(name)),
            (Some(name), _) if question.kind == kind::CNAME || !has_naptr => {
                self.record(answer, kind::CNAME, writing(name));
            }
            _ if has_naptr && question.is_for(kind::NAPTR) => {
                naptrs().for_each(|naptr| self.record(answer, kind::NAPTR, |out| naptr.write(out)));
            }
            _ if has_naptr => return self.deny(question, Status::Success, answer),
            (_, Some(name)) => answer.record(Section::Authority, 0, kind::NS, self.ttl_s(), writing(name)),
            (_, None) => {}
        }
        match (answer.has_records(), has_naptr || alias.is_some() || question.kind == kind::NS) {
            (true, true) => answer.finish_with_authority(Status::Success),
            (true, false) => answer.finish(Status::Success),
            (false, _) => answer.finish(Status::ServerFailure),
        }
    }

    fn deny(&self, question: Question, status: Status, answer: &mut Answer) {
        self.soa(question, Section::Authority, answer);
        answer.finish_with_authority(status);
    }

    fn soa(&self, question: Question, section: Section, answer: &mut Answer) {
        answer.record(section, question.own_bytes, kind::SOA, self.ttl_s(), |out| {
            out.extend_from_slice(self.settings.name_server.wire());
            out.extend_from_slice(self.settings.hostmaster.wire());
            let numbers = [question.serial].into_iter().chain(SOA_TIMERS_S).chain([self.ttl_s()]);
            out.extend(numbers.flat_map(u32::to_be_bytes));
        });
    }

    #[inline]
    fn record(&self, answer: &mut Answer, kind: u16, data: impl FnOnce(&mut Vec<u8>)) {
        answer.record(Section::Answer, 0, kind, self.ttl_s(), data);
    }

    fn ttl_s(&self) -> u32 {
        self.settings.ttl_s as u32
    }
}

impl Question {
    fn is_for(self, kind: u16) -> bool {
        self.kind == kind || self.kind == kind::ANY
    }
}

fn writing(name: &Name) -> impl FnOnce(&mut Vec<u8>) {
    |out| out.extend_from_slice(name.wire())
}

/// What the labels of one digit at the start of a name spell, backwards. Those of a zone such as `4.4.e164.arpa` count.
#[inline]
fn number(mut name: &[u8]) -> Option<Digits> {
    let (mut length, mut value) = (0, 0);
    while let [1, digit @ b'0'..=b'9', rest @ ..] = name {
        value |= u64::from(digit - b'0').checked_shl(4 * length)?;
        (length, name) = (length + 1, rest);
    }
    Digits::new(length as usize, value)
}
