//! What the server asks of its process.

use std::{io, panic};

use rustix::process::{Resource, Rlimit, Signal, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

pub fn prepare() {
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

/// A write beyond `ulimit -f` then fails as on a full disk, and does not end the process.
pub fn survive_file_size_limit() -> io::Result<()> {
    signal(SignalKind::from_raw(Signal::XFSZ.as_raw())).map(drop)
}

/// Does nothing unless the server was started as a service of `Type=notify`.
pub fn tell_systemd(state: NotifyState<'_>) {
    if let Err(error) = sd_notify::notify(&[state]) {
        tracing::warn!("cannot reach systemd's NOTIFY_SOCKET: {error}");
    }
}
