//! XML lines: from one to a request, and from a row to one.

use dialbook_domain::routing::{DestinationKind, Request, Row};
use memchr::memmem;

use crate::codecs::xml::Writer;
use crate::protocols::sds::codes::{Code, RequestError};
use crate::protocols::sds::message::Body;
use crate::protocols::sds::result::write_route;
use crate::protocols::sds::vocabulary::{Keying, NO_DESTINATION, Operation, Verb, address_tag, destination_tag};
use crate::protocols::sds::xml::request::{ENTITY, NAMESPACE, parse_with};

/// Whether a trimmed line is nothing but one XML comment, or the declaration that an editor puts first.
pub fn is_comment(line: &[u8]) -> bool {
    let is_between = |start: &[u8], end: &[u8]| {
        line.strip_prefix(start).is_some_and(|rest| memmem::find(rest, end).is_some_and(|at| rest[at..] == *end))
    };
    is_between(b"<!--", b"-->") || is_between(b"<?xml ", b"?>")
}

pub fn parse(line: &[u8]) -> Result<Request, RequestError> {
    // The interface's own list of what may be imported has this other spelling.
    let named = |name: &str| Operation::named(name).or_else(|| Operation::named(&name.replace("NAI", "Nai")));
    let message = parse_with(line, named);
    match (message.operation, message.body) {
        (Some(Operation::Routes(Verb::Update | Verb::Delete, _)), Body::Request(request)) => Ok(request),
        (Some(Operation::Routes(Verb::Update | Verb::Delete, _)), Body::Invalid { failure, .. })
        | (_, Body::Unintelligible(failure)) => Err(failure),
        _ => Err(Code::BadImportCommand.because("Only updates and deletes can be imported")),
    }
}

/// Writes nothing for a destination or a host, which have no request.
pub fn write(out: &mut Vec<u8>, row: &Row<'_>) {
    let (keying, route) = match row {
        Row::Address(_, route) => (Keying::Address, route),
        Row::Nai { route, .. } => (Keying::Nai, route),
        Row::Destination(_) | Row::Host(_) => return,
    };
    let tag = Operation::Routes(Verb::Update, keying).name();
    let mut out = Writer::new(out);
    out.start(tag).attribute("ent", ENTITY).attribute("ns", NAMESPACE);
    if let Row::Address(address, _) = row {
        out.leaf(address_tag(address.kind()), &address.text());
    } else if let Row::Nai { user, host, .. } = row {
        out.leaf("host", host).leaf("user", user);
    }
    if route.is_empty() {
        // An update must name a destination, and the line is to load again.
        out.leaf(destination_tag(DestinationKind::ImsHss), NO_DESTINATION);
    }
    write_route(&mut out, route);
    out.end(tag);
}
