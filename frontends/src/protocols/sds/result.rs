//! The parts of a reply that XML and SOAP spell alike: the result, and the rows.

use dialbook_domain::routing::{Outcome, Request, RouteNames, Subject};

use super::codes::Code;
use super::message::{Answer, Body, Message};
use super::vocabulary::{address_tag, destination_tag};
use crate::codecs::xml::Writer;

#[inline]
pub fn write_result(out: &mut Writer<'_>, tag: &str, message: &Message, answer: &Answer) {
    let (code, affected, description) = match (answer, &message.body) {
        (Answer::Outcome(Outcome::Changed(routes)), _) => (Code::Success, *routes, None),
        (Answer::Outcome(Outcome::Found(rows)), _) => (Code::Success, rows.len(), None),
        (Answer::Code(code), _) => (*code, 0, None),
        (Answer::Invalid, Body::Unintelligible(failure) | Body::Invalid { failure, .. }) => {
            (failure.code, 0, failure.description.as_deref())
        }
        (Answer::Invalid | Answer::Block(_), _) => unreachable!("only a flaw is answered as one, and a block in parts"),
    };
    out.start(tag).number("error", code as u16).number("affected", affected);
    if let Some(description) = description {
        out.attribute("description", description);
    }
    out.end(tag);
}

/// Writes nothing unless the answer has rows.
#[inline]
pub fn write_rows(out: &mut Writer<'_>, tag: &str, message: &Message, answer: &Answer) {
    let (Answer::Outcome(Outcome::Found(rows)), Body::Request(Request::ReadRoutes(subjects))) = (answer, &message.body)
    else {
        return;
    };
    out.start(tag);
    for (place, route) in rows {
        let row = match subjects.at(*place) {
            Subject::Address(address) => {
                let row = address_tag(address.kind());
                out.start(row).attribute(row, &address.text());
                row
            }
            Subject::Nai { host, user, .. } => {
                out.start("nai").attribute("host", host.as_str()).attribute("user", user.as_str());
                "nai"
            }
        };
        write_route(out, route);
        out.end(row);
    }
    out.end(tag);
}

pub fn write_route(out: &mut Writer<'_>, route: &RouteNames) {
    for (kind, name) in route {
        out.leaf(destination_tag(*kind), name.as_str());
    }
}
