//! Protocols, listeners, file formats and the admin API.

pub mod xml;
