//! Sh (TS 29.328 and 29.329), as a policy server uses UDR: repository data, and nothing else.
//!
//! | module | job |
//! | --- | --- |
//! | `identity`, `request` | A request to a job. |
//! | `job` | Running it. |
//! | `data` | The XML of `User-Data`, both ways. |
//! | `answer` | What a job found, to an answer or a notification. |
//! | `subscriptions` | Who is to hear of which changes. |
//! | `remote` | Pools that another instance hosts. |

pub mod answer;
mod data;
pub mod identity;
mod job;
pub mod remote;
pub mod request;
pub mod subscriptions;

pub use job::{Action, Found, Job};
