//! HTTP/1.0 and 1.1 for the SOAP listeners, without I/O: bytes to requests, and replies to bytes.
//!
//! A general server would hand over one request at a time. Here everything that a client has pipelined can be read
//! at once and run as one batch, and the replies wait in the connection's queue until they are durable.

mod chunks;
mod date;
mod decoder;
mod head;
mod response;
#[cfg(test)]
mod tests;

pub use decoder::{Decoder, Event, Request};
pub use head::{MAX_HEAD_BYTES, Method};
pub use response::{CONTINUE, Rejection, Responder, Status, body_of, resize};
