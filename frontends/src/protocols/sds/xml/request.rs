//! From a request's XML to a [`Message`].

use crate::codecs::xml::{self, Document, Element};
use crate::protocols::sds::codes::{Code, RequestError};
use crate::protocols::sds::fields::{self, Fields};
use crate::protocols::sds::message::{Body, Message};
use crate::protocols::sds::vocabulary::Operation;

pub const ENTITY: &str = "subscriberRouting";
pub const NAMESPACE: &str = "dsr";

pub fn parse(bytes: &[u8]) -> Message {
    parse_with(bytes, Operation::named)
}

/// `named` tells the operation from the name of the outermost element.
#[inline]
pub fn parse_with(bytes: &[u8], named: impl Fn(&str) -> Option<Operation>) -> Message {
    let parsed = xml::decode(bytes).and_then(|text| {
        let document = Document::parse(&text)?;
        let root = document.root();
        Ok(named(root.name()).map_or_else(|| unknown(root), |operation| message(operation, root, None)))
    });
    parsed.unwrap_or_else(|error| Message::new(None, Body::Unintelligible(Code::InvalidXml.because(error))))
}

fn unknown(root: Element<'_>) -> Message {
    let failure = Code::InvalidRequestName.because(format_args!("There is no request {}", root.name()));
    let id = root.attribute("id").and_then(|text| id(xml::trim(text)).ok());
    Message { id, ..Message::new(None, Body::Unintelligible(failure)) }
}

/// Within a block, `block_echoes` overrides the request's own wish.
#[inline]
fn message(operation: Operation, element: Element<'_>, block_echoes: Option<bool>) -> Message {
    let mut heading = Heading::default();
    // A fault in one attribute must not keep the reply from showing the others.
    let mut checked = Ok(());
    for (name, value) in fields::parameters(element) {
        checked = checked.and(heading.take(operation, element, name, value));
    }
    let echoes = block_echoes.unwrap_or(heading.echoes);
    let body = checked.and_then(|()| body(operation, element, &heading)).unwrap_or_else(|failure| match operation {
        Operation::Block => Body::Invalid { failure, requests: element.children().count() },
        _ => failure.into(),
    });
    let echo = (echoes && operation != Operation::Block).then(|| element.source().into());
    Message { operation: Some(operation), id: heading.id, echo, timeout_s: heading.timeout_s, body, ill_formed: None }
}

/// A request's attributes.
#[derive(Default)]
struct Heading {
    id: Option<u32>,
    echoes: bool,
    timeout_s: u16,
    has_entity: bool,
    has_namespace: bool,
}

impl Heading {
    #[inline]
    fn take(
        &mut self,
        operation: Operation,
        element: Element<'_>,
        name: &str,
        value: &str,
    ) -> Result<(), RequestError> {
        let is_about_routes = matches!(operation, Operation::Routes(..));
        let must_be = |expected| Err(Code::InvalidValue.because(format_args!("{name} must be {expected}")));
        match (name, value) {
            ("ent", ENTITY) if is_about_routes => self.has_entity = true,
            ("ent", _) if is_about_routes => return must_be(ENTITY),
            ("ns", NAMESPACE | "sds") if is_about_routes => self.has_namespace = true,
            ("ns", _) if is_about_routes => return must_be("dsr or sds"),
            ("resonly", "y" | "n") => self.echoes = value == "n",
            ("resonly", _) => return must_be("y or n"),
            ("id", _) => self.id = Some(id(value)?),
            ("timeout", _) if !matches!(operation, Operation::Commit | Operation::Rollback) => {
                self.timeout_s = fields::timeout_s(value)?;
            }
            _ => return Err(fields::unknown(name, element)),
        }
        Ok(())
    }
}

#[inline]
fn id(text: &str) -> Result<u32, RequestError> {
    let id = fields::unsigned(text).filter(|&id| id > 0);
    id.ok_or_else(|| Code::InvalidValue.because(format_args!("id must be 1 to {}", u32::MAX)))
}

#[inline]
fn body(operation: Operation, element: Element<'_>, heading: &Heading) -> Result<Body, RequestError> {
    fields::refuse_text(element)?;
    match operation {
        Operation::Routes(..) if !heading.has_entity => Err(fields::missing("ent")),
        Operation::Routes(..) if !heading.has_namespace => Err(fields::missing("ns")),
        Operation::Routes(verb, keying) => {
            let mut fields = Fields::new(verb, keying);
            for child in element.children() {
                if !(fields.take_subject(child)? || fields.take_destination(child)?) {
                    return Err(fields::unknown(child.name(), element));
                }
            }
            fields.finish().map(Body::Request)
        }
        Operation::Block => block(element, heading.echoes).map(Body::Block),
        Operation::Start | Operation::Commit | Operation::Rollback => {
            fields::refuse_children(element).map(|()| Body::Empty)
        }
    }
}

fn block(element: Element<'_>, echoes: bool) -> Result<Vec<Message>, RequestError> {
    let inner = |child: Element<'_>| match Operation::named(child.name()) {
        Some(operation @ Operation::Routes(..)) => Ok(message(operation, child, Some(echoes))),
        _ => Err(Code::InvalidInBlock.into()),
    };
    element.children().map(inner).collect()
}
