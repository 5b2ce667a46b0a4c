//! Wire formats that several protocols share. Nothing here does I/O.

pub mod dns_name;
pub mod documents;
pub mod http;
pub mod pdbi;
pub mod soap;
pub mod udr_codes;
pub mod xml;
