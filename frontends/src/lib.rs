//! Everything that faces clients: protocols, listeners, file formats and the admin API.
//!
//! | module | job |
//! | --- | --- |
//! | `net` | Listeners, access lists, and the link that holds replies back until they are durable. |
//! | `overload` | The memory limit and the congestion levels, and what each refuses. |
//! | `live` | Settings that may be replaced while the server runs. |
//! | `meter`, `command_log`, `jobs` | What operators are told of requests, of changes, and of imports and exports. |
//! | `write_lock` | One open write transaction for each registry, and the queue behind it. |
//! | `overlay`, `transaction` | An open transaction's private data, and a connection's state with it. |
//! | `pdbi` | The grammar that the dialects of PDBI share. |
//! | `xml`, `http`, `soap` | The layers that the XML protocols share. |
//! | `epap` | EPAP's dialect, and its file formats. |
//! | `sds` | SDS's XML and SOAP interfaces, and its file formats. |
//! | `enum_dns`, `diameter`, `eir` | What the network itself asks: ENUM, S13 and Sh, and 5G's equipment check. |
//! | `files` | What imports and exports of every format share. |
//! | `unattended` | The watched folder, uploads and scheduled exports. |
//! | `admin` | The HTTP API of the tools. |

pub mod admin;
mod clock;
pub mod command_log;
mod dependency;
pub mod diameter;
pub mod eir;
pub mod enum_dns;
pub mod epap;
pub mod files;
pub mod http;
pub mod jobs;
mod live;
pub mod meter;
pub mod net;
mod overlay;
pub mod overload;
pub mod pdbi;
mod registries;
pub mod sds;
pub mod session;
pub mod soap;
#[cfg(feature = "testkit")]
pub mod testkit;
mod transaction;
pub mod udr;
pub mod unattended;
pub mod write_lock;
pub mod xml;

pub use live::{Follower, Live, Switch};
pub use registries::Registries;
