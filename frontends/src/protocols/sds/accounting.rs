//! What the meters and the command log are told of a message and its answer.

use dialbook_domain::routing::{Request, Subjects};
use dialbook_engine::Level;

use super::codes::Code;
use super::message::{Answer, Body, Message};
use super::vocabulary::{NO_DESTINATION, Operation, address_tag, destination_tag};
use crate::codecs::xml::Writer;
use crate::session::ReplyCode;
use crate::telemetry::command_log::{Change, Kind};
use crate::telemetry::meter::RequestTally;

/// `commit` is the level that the message has taken, if it has.
#[inline]
pub fn record(tally: &mut RequestTally, message: &Message, answer: &Answer, commit: Option<Level>) -> ReplyCode {
    let code = code_of(message, answer) as u32;
    let is_change = |it: Operation| it.writes() || matches!(it, Operation::Commit | Operation::Rollback);
    tally.asked(|| Kind::change_if(message.operation.is_some_and(is_change)), || change(message));
    if commit.is_some() {
        tally.committed(commit);
    }
    match message.operation {
        Some(Operation::Rollback) if code == 0 => tally.aborted(),
        Some(Operation::Routes(..)) | None => {}
        Some(_) if code != 0 => tally.transaction_failed(code),
        Some(_) => {}
    }
    ReplyCode { number: code, is_success: code == 0 || code == Code::NoUpdates as u32 }
}

/// A block has the code of the request that stopped it.
#[inline]
fn code_of(message: &Message, answer: &Answer) -> Code {
    match (answer, &message.body) {
        (Answer::Code(code), _) => *code,
        (Answer::Invalid, Body::Unintelligible(failure) | Body::Invalid { failure, .. }) => failure.code,
        (Answer::Block(answers), Body::Block(messages)) => {
            let mut codes = messages.iter().zip(answers).map(|(message, answer)| code_of(message, answer));
            codes.find(|code| !matches!(code, Code::Success | Code::NoUpdates)).unwrap_or(Code::Success)
        }
        _ => Code::Success,
    }
}

/// A sound request is written anew from what it meant. So XML and SOAP look alike, and no SOAP header gets into the log.
fn change(message: &Message) -> Change<'_> {
    if let Some(text) = &message.ill_formed {
        return Change::new(&text[..]);
    }
    let mut text = Vec::new();
    write(&mut Writer::new(&mut text), message);
    Change::new(text)
}

fn write(out: &mut Writer<'_>, message: &Message) {
    let Some(tag) = message.operation.map(Operation::name) else { return };
    out.start(tag);
    match &message.body {
        Body::Block(messages) => messages.iter().for_each(|message| write(out, message)),
        Body::Request(Request::ReadRoutes(subjects) | Request::DeleteRoutes(subjects)) => write_subjects(out, subjects),
        Body::Request(Request::UpdateRoutes(subjects, changes)) => {
            write_subjects(out, subjects);
            for (kind, name) in changes {
                out.leaf(destination_tag(*kind), name.as_ref().map_or(NO_DESTINATION, |name| name.as_str()));
            }
        }
        _ => {}
    }
    out.end(tag);
}

fn write_subjects(out: &mut Writer<'_>, subjects: &Subjects) {
    match subjects {
        Subjects::Addresses(all) => all.iter().for_each(|it| _ = out.leaf(address_tag(it.kind()), &it.text())),
        Subjects::Nais(nais) => {
            out.leaf("host", nais.host.as_str());
            nais.users.iter().for_each(|user| _ = out.leaf("user", user.as_str()));
        }
    }
}
