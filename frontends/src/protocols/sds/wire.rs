//! What a session needs of an interface.

use super::message::{Answer, Message};
use crate::admission::Client;
use crate::transport::ListenerKind;

pub enum Incoming<T> {
    Message(Message, T),
    /// Something that the interface has dealt with by itself. These bytes are its reply.
    Answered(Vec<u8>),
}

/// One connection's framing and spelling, without I/O.
pub trait Wire: 'static {
    /// What a reply needs to know of how its request came.
    type Ticket: Copy;

    const LISTENER: ListenerKind;
    const DEFAULTS: &str;
    /// Whether its clients stay connected, so that having none is an alarm.
    const EXPECTS_CLIENTS: bool;

    fn new(client: Client) -> Self;

    /// `input` is all that has arrived, less what [`compact`](Self::compact) has dropped.
    fn next(&mut self, input: &[u8]) -> Option<Incoming<Self::Ticket>>;

    /// Drops what has been dealt with. False if no more can follow.
    fn compact(&mut self, input: &mut Vec<u8>) -> bool;

    fn reply(out: &mut Vec<u8>, ticket: Self::Ticket, message: &Message, answer: &Answer);

    /// A reply without its framing.
    fn text_of(reply: &[u8]) -> &[u8];
}
