//! What the test targets share: the real binary in a scratch folder, and clients for it.
//!
//! Everything here panics when it cannot do its job, and waits no longer than [`PATIENCE`].

#![allow(dead_code, unused_imports, reason = "each test target uses its own part of this module")]

mod certificates;
pub mod cluster;
pub mod http;
pub mod pdbi;
mod program;
pub mod proxy;
pub mod sds;
mod server;
mod site;
pub mod soap;
pub mod udr;
mod wire;

use std::thread;
use std::time::{Duration, Instant};

pub use certificates::Authority;
pub use pdbi::Client;
pub use program::{Outcome, Process, dialbook, run, run_with_input};
pub use proxy::{Flow, Proxy};
pub use server::Server;
pub use site::Site;
pub use wire::Wire;

/// Turns a hang into a failure. It is far longer than anything should take, so that a busy machine fails nothing.
pub const PATIENCE: Duration = Duration::from_secs(30);

/// Asks until there is an answer or [`PATIENCE`] runs out.
#[must_use = "without an answer, the test has to fail"]
pub fn eventually<T>(mut ask: impl FnMut() -> Option<T>) -> Option<T> {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let answer = ask();
        if answer.is_some() || Instant::now() > deadline {
            return answer;
        }
        thread::sleep(Duration::from_millis(2));
    }
}
