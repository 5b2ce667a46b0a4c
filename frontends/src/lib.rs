//! Everything that faces clients: protocols, listeners, file formats and the admin API.
//!
//! | module | job |
//! | --- | --- |
//! | `net` | Listeners, access lists, and the link that holds replies back until they are durable. |
//! | `overload` | The memory limit and the congestion levels, and what each refuses. |
//! | `write_lock` | One open write transaction for each registry, and the queue behind it. |
//! | `overlay`, `transaction` | An open transaction's private data, and a connection's state with it. |
//! | `pdbi` | The grammar that the dialects of PDBI share. |
//! | `xml`, `http`, `soap` | The layers that the XML protocols share. |
//! | `epap` | EPAP's dialect, and its file formats. |
//! | `sds` | SDS's XML and SOAP interfaces, and its file formats. |
//! | `files` | What imports and exports of every format share. |
//! | `admin` | The HTTP API of the tools. |

pub mod admin;
pub mod epap;
pub mod files;
pub mod http;
pub mod net;
mod overlay;
pub mod overload;
pub mod pdbi;
mod registries;
pub mod sds;
pub mod soap;
mod transaction;
pub mod udr;
pub mod write_lock;
pub mod xml;

pub use registries::Registries;
