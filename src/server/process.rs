//! What the server asks of its process.

use std::io;
use std::panic;

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

pub fn prepare() {
    tracing_subscriber::fmt().with_writer(io::stderr).with_target(false).log_internal_errors(false).init();

    // A thread that unwound would leave its keys held, and the rest of the server half alive.
    let report = panic::take_hook();
    panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));

    // The usual soft limit of 1024 descriptors is for programs that use `select`. Failing leaves it as it was.
    let limit = getrlimit(Resource::Nofile);
    _ = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit });
}
