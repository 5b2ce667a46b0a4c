//! A request's entry in the counts, and in the command log if it writes.

use dialbook_engine::Level;

use crate::protocols::diameter::dictionary::{application, command};
use crate::protocols::diameter::request::Request;
use crate::protocols::diameter::sh;
use crate::telemetry::command_log::{Change, Kind};
use crate::telemetry::meter::RequestTally;

/// `level` is that of its commit, if it had one.
#[inline]
pub fn record(tally: &mut RequestTally, request: &Request<'_>, level: Option<Level>) {
    let is_update = (request.header.application, request.header.command) == (application::SH, command::PROFILE_UPDATE);
    let kind = if is_update || level.is_some() { Kind::Change } else { Kind::NetworkQuery };
    tally.asked(|| kind, || change(request, is_update));
    if level.is_some() {
        tally.committed(level);
    }
}

/// Only an update, or a subscription that enrols its subscriber, writes.
fn change<'a>(request: &Request<'a>, is_update: bool) -> Change<'a> {
    let mut text = if is_update { b"PUR ".to_vec() } else { b"SNR ".to_vec() };
    for key in sh::identity::read(request).iter().flatten() {
        text.extend(format!("{}={key} ", key.kind().name()).bytes());
    }
    text.extend(request.user_data.unwrap_or_default());
    Change::new(text).by(request.origin_host.map(String::from_utf8_lossy))
}
