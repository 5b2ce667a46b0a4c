//! SOAP 1.1 over [`http`](crate::codecs::http), without I/O: envelopes, faults and serving a WSDL.

mod envelope;
mod fault;
#[cfg(test)]
mod tests;
mod wsdl;

pub use envelope::{Envelope, Wrapping, from_body_on};
pub use fault::Fault;
pub use wsdl::{Wsdl, asks_for_wsdl};
