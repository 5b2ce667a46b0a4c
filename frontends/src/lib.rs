//! Everything that faces clients, in layers. Each imports only those before it, and no protocol imports another.
//! The workspace's `tests/architecture` checks both.
//!
//! | layer | holds |
//! | --- | --- |
//! | `base` | Settings, live and as read; the clock; reading text files; commit dependencies. |
//! | `telemetry` | Request metrics, the command log, the EIR log, jobs. |
//! | `admission` | Memory and congestion, access lists, who a client is. |
//! | `codecs` | PDBI, XML, HTTP/1, SOAP and DNS names, without I/O. |
//! | `registries` | Each registry's live state and write lock, open transactions, and the server's context. |
//! | `transport` | Listeners: TCP, TLS and UDP, and the set-up of hyper. |
//! | `session` | The drivers of streams and of datagrams. |
//! | `bulk` | Imports and exports: the loader, sheets, and what a file format implements. |
//! | `protocols` | A folder each, and the table that lists them. |
//! | `operations` | The admin API and the console, the watched folder, schedules and the demo. |

pub mod admission;
pub mod base;
pub mod bulk;
pub mod codecs;
pub mod operations;
pub mod protocols;
pub mod registries;
pub mod session;
pub mod telemetry;
#[cfg(feature = "testkit")]
pub mod testkit;
pub mod transport;
