//! From an [`Answer`] to the element in a reply's body.

use crate::codecs::xml::Writer;
use crate::protocols::sds::message::{Answer, Message};
use crate::protocols::sds::result::{write_result, write_rows};
use crate::protocols::sds::vocabulary::{Operation, Verb};

pub fn write(out: &mut Writer<'_>, message: &Message, answer: &Answer) {
    let operation = message.operation.expect("a call without an operation gets a fault");
    let tag = operation.soap_reply_name();
    if !matches!(operation, Operation::Routes(Verb::Read, _)) {
        return write_result(out, tag, message, answer);
    }
    out.start(tag);
    write_result(out, "result", message, answer);
    write_rows(out, "resultSet", message, answer);
    out.end(tag);
}
