//! From an [`Answer`] to the element in a reply's body.

use crate::sds::message::{Answer, Message};
use crate::sds::result::{write_result, write_rows};
use crate::sds::vocabulary::{Operation, Verb};
use crate::xml::Writer;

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
