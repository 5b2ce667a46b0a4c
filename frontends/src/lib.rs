//! Protocols, listeners, file formats and the admin API.

pub mod http;
pub mod soap;
pub mod udr;
pub mod xml;
