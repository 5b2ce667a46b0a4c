//! From an [`Answer`] to a reply's XML.

use crate::codecs::xml::Writer;
use crate::protocols::sds::codes::Code;
use crate::protocols::sds::message::{Answer, Body, Message};
use crate::protocols::sds::result::{write_result, write_rows};
use crate::protocols::sds::vocabulary::Operation;

#[inline]
pub fn write(out: &mut Writer<'_>, message: &Message, answer: &Answer) {
    if let (Body::Block(messages), Answer::Block(answers)) = (&message.body, answer) {
        return write_block(out, message.id, messages, answers);
    }
    // A block's own reply has no place for a result, so one that is refused whole gets the general reply.
    let operation = message.operation.filter(|&operation| operation != Operation::Block);
    let tag = operation.map_or("errorResp", Operation::xml_reply_name);
    write_id(out.start(tag), message.id);
    if let Some(echo) = &message.echo {
        out.raw(echo);
    }
    write_result(out, "res", message, answer);
    write_rows(out, "rset", message, answer);
    out.end(tag);
}

fn write_block(out: &mut Writer<'_>, id: Option<u32>, messages: &[Message], answers: &[Answer]) {
    let tag = Operation::Block.xml_reply_name();
    write_id(out.start(tag).number("nbreq", messages.len()), id);
    for (place, message) in messages.iter().enumerate() {
        write(out, message, answers.get(place).unwrap_or(&Answer::Code(Code::NotProcessed)));
    }
    out.end(tag);
}

#[inline]
fn write_id(out: &mut Writer<'_>, id: Option<u32>) {
    if let Some(id) = id {
        out.number("id", id);
    }
}
