//! From a transaction's result to the text of its reply.

mod head;
mod members;
mod view;

use dialbook_domain::subscribers::{KeyKind, Outcome, TransactionError};
use smallvec::SmallVec;

pub(super) use head::Head;
pub(super) use members::{write_legacy_row, write_member};
pub(super) use view::{EntityPart, InputType, View, Wanted};

use crate::admission::overload::SheddingClass;
use crate::codecs::udr_codes::Code;
use crate::codecs::xml::{DECLARATION, Writer};

#[derive(Clone, Copy, Debug, Default)]
pub struct Style {
    pub error_attribute_first: bool,
    /// `GetPoolMembers` gives a row for each member, as in R9.x.
    pub legacy_members: bool,
}

/// All that a reply needs besides the result.
#[derive(Debug, Default)]
pub struct Answer {
    block: Option<Box<Head>>,
    requests: SmallVec<[(Head, View); 1]>,
    /// How many of the first requests have no command in the transaction.
    skipped: usize,
}

/// How a reply shows each member of a pool.
#[derive(Clone, Copy)]
pub(super) enum MemberForm {
    /// With `only`, the keys of that kind. `own_instance` is shown with the members that are here.
    Element {
        only: Option<KeyKind>,
        own_instance: Option<u64>,
    },
    LegacyRow,
}

/// What one `<req>` of a reply says.
struct Verdict<'a> {
    code: Code,
    affected: usize,
    shown: Option<&'a Outcome>,
}

impl Answer {
    pub(super) fn new(block: Option<Head>) -> Self {
        Self { block: block.map(Box::new), requests: SmallVec::new(), skipped: 0 }
    }

    pub(super) fn push(&mut self, head: Head, view: View) {
        self.requests.push((head, view));
    }

    pub(super) fn skip(&mut self, requests: usize) {
        self.skipped = requests;
    }

    /// Has the list of members of the command at this place end with `text`.
    pub(super) fn mark_more_members(&mut self, at: usize, text: &str, style: Style) -> MemberForm {
        let (_, view) = &mut self.requests[self.skipped + at];
        if let View::AllMembers { only, instance, mark } = view {
            text.clone_into(mark);
            return MemberForm::Element { only: *only, own_instance: *instance };
        }
        *view = View::MarkedMembers(text.to_owned());
        if style.legacy_members {
            MemberForm::LegacyRow
        } else {
            MemberForm::Element { only: None, own_instance: None }
        }
    }

    /// Whether any request has the name of a change, even if it is too malformed to make one.
    pub fn names_a_change(&self) -> bool {
        self.requests.iter().any(|(head, _)| matches!(head.name(), Some("insert" | "update" | "delete")))
    }

    /// Congestion sheds a request by its name, whatever it does.
    pub fn shedding_class(&self, may_grow: bool) -> SheddingClass {
        match self.requests.first().filter(|_| self.block.is_none()).and_then(|(head, _)| head.name()) {
            Some("select") => SheddingClass::READ,
            Some("insert") => SheddingClass::INSERT,
            Some("delete") => SheddingClass::DELETE,
            _ => SheddingClass::update(may_grow),
        }
    }

    /// Appends the whole document, from its declaration on.
    pub fn write(&self, result: &Result<Vec<Outcome>, TransactionError>, style: Style, out: &mut Vec<u8>) {
        let affected = |outcome: Option<&Outcome>| match outcome {
            Some(Outcome::Removed(members)) => *members,
            outcome => usize::from(outcome.is_some()),
        };
        self.write_each(style, out, |at| match result {
            Ok(outcomes) => {
                Verdict { code: Code::Success, affected: affected(outcomes.get(at)), shown: outcomes.get(at) }
            }
            Err(TransactionError { undone, cause: refusal }) => {
                let code = if at == self.skipped + undone.len() { Code::from(*refusal) } else { Code::NotProcessed };
                Verdict { code, affected: affected(undone.get(at)), shown: None }
            }
        });
    }

    /// Gives every request this code, for a transaction that was not run.
    pub fn refuse(&self, code: Code, style: Style, out: &mut Vec<u8>) {
        self.write_each(style, out, |_| Verdict { code, affected: 0, shown: None });
    }

    fn write_each<'a>(&self, style: Style, out: &mut Vec<u8>, verdict: impl Fn(usize) -> Verdict<'a>) {
        let mut xml = Writer::new(out);
        xml.raw(DECLARATION);
        if let Some(block) = &self.block {
            block.write_attributes(xml.start("tx").number("nbreq", self.requests.len()));
        }
        for (at, (head, view)) in self.requests.iter().enumerate() {
            let Verdict { code, affected, shown } = verdict(at);
            head.write_attributes(xml.start("req"));
            if let Some(echo) = head.echo.as_ref().filter(|_| code != Code::TooBig) {
                xml.raw(echo);
            }
            match style.error_attribute_first {
                true => xml.start("res").number("error", code as u32).number("affected", affected).end("res"),
                false => xml.start("res").number("affected", affected).number("error", code as u32).end("res"),
            };
            if let Some(outcome) = shown {
                view.write(&mut xml, outcome, style);
            }
            xml.end("req");
        }
        if self.block.is_some() {
            xml.end("tx");
        }
    }
}
