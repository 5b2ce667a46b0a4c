//! From a SOAP call to a [`Message`].

use crate::codecs::http::{Method, Request};
use crate::codecs::soap::{Envelope, Fault};
use crate::codecs::xml::{self, Element};
use crate::protocols::sds::codes::{Code, RequestError};
use crate::protocols::sds::fields::{self, Fields};
use crate::protocols::sds::message::{Body, Message};
use crate::protocols::sds::vocabulary::{Keying, Operation, Verb};

/// Once the operation can be told, whatever is wrong is a result code and no fault. The exception is another version of
/// SOAP, whose client could not read a result.
pub fn parse(request: &Request<'_>) -> Result<Message, Fault> {
    let addressed = [request.path, request.soap_action].into_iter().find_map(last_segment);
    let opened = Envelope::open(request, |Envelope { call, .. }| {
        let operation = addressed.or_else(|| called(call?)).or_else(|| called(unwrapped(call?)));
        let operation =
            operation.ok_or_else(|| Fault::new("Neither the URL, SOAPAction nor the body names an operation"))?;
        let mut message = Message::new(Some(operation), Body::Empty);
        if let Err(failure) = read(operation, call.map(unwrapped), &mut message) {
            message.body = failure.into();
        }
        Ok(message)
    });
    match opened {
        Err(fault) if addressed.is_some() && request.method == Method::Post && !fault.is_version_mismatch() => {
            Ok(Message::new(addressed, Body::Unintelligible(Code::InvalidXml.because(fault))))
        }
        opened => opened,
    }
}

fn named(name: &str) -> Option<Operation> {
    Operation::named(name).filter(|&operation| operation != Operation::Block)
}

fn last_segment(url: &str) -> Option<Operation> {
    named(url.trim_end_matches('/').rsplit('/').next()?)
}

fn called(element: Element<'_>) -> Option<Operation> {
    named(element.name().strip_suffix("Request").unwrap_or(element.name()))
}

/// Toolkits that take the service for RPC put the request inside an element named after the operation.
fn unwrapped(call: Element<'_>) -> Element<'_> {
    let mut children = call.children();
    match (children.next(), children.next()) {
        (Some(only), None) if only.name().ends_with("Request") => only,
        _ => call,
    }
}

fn read(operation: Operation, call: Option<Element<'_>>, message: &mut Message) -> Result<(), RequestError> {
    match (operation, call) {
        (Operation::Routes(verb, keying), _) => {
            let mut fields = Fields::new(verb, keying);
            if let Some(call) = call {
                message.timeout_s = timeout_attribute(call)?;
                read_lists(verb, keying, call, &mut fields)?;
            }
            message.body = Body::Request(fields.finish()?);
        }
        (Operation::Start, Some(call)) => match fields::value(call)? {
            "" => {}
            text => message.timeout_s = fields::timeout_s(text)?,
        },
        // The text of a commit or rollback is a placeholder.
        (_, Some(call)) => _ = fields::value(call)?,
        (_, None) => {}
    }
    Ok(())
}

fn timeout_attribute(call: Element<'_>) -> Result<u16, RequestError> {
    let prefixed = call.attributes().find(|(name, _)| name.ends_with(":timeout"));
    let timeout_s = prefixed.map_or(Ok(0), |(_, value)| fields::timeout_s(xml::trim(value)))?;
    fields::parameters(call).try_fold(timeout_s, |_, (name, value)| match name {
        "timeout" => fields::timeout_s(value),
        _ => Err(fields::unknown(name, call)),
    })
}

fn read_lists(verb: Verb, keying: Keying, call: Element<'_>, fields: &mut Fields) -> Result<(), RequestError> {
    fields::refuse_text(call)?;
    let mut seen = [false; 2];
    for list in present(call) {
        let is_of_subjects = match (list.name(), keying) {
            ("addressList", Keying::Address) | ("naiList", Keying::Nai) => true,
            ("destinationList", _) if verb == Verb::Update => false,
            (name, _) => return Err(fields::unknown(name, call)),
        };
        if std::mem::replace(&mut seen[usize::from(is_of_subjects)], true) {
            return Err(fields::repeated(list.name()));
        }
        fields::refuse_parameters(list)?;
        fields::refuse_text(list)?;
        for item in present(list) {
            if !(if is_of_subjects { fields.take_subject(item) } else { fields.take_destination(item) })? {
                return Err(fields::unknown(item.name(), list));
            }
        }
    }
    Ok(())
}

/// The children, less those that a toolkit wrote as `xsi:nil` where it might have left them out.
fn present(parent: Element<'_>) -> impl Iterator<Item = Element<'_>> {
    let says_nil = |(name, value): (&str, &str)| name.ends_with(":nil") && matches!(value, "true" | "1");
    parent.children().filter(move |child| !child.attributes().any(says_nil))
}
