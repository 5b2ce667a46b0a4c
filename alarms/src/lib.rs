//! The alarms and events that the server shows its operator.
//!
//! An alarm is a state, which lasts from [`Alarm::raise`] to [`Alarm::clear`]. An event is a moment. As with the log,
//! there is one board for the process, and any thread may write to it. That takes a lock, so it is not for the path of
//! a request.

mod board;
mod catalogue;

use std::fmt::Display;
use std::time::SystemTime;

use parking_lot::{Mutex, MutexGuard};

use board::Board;
pub use board::{Active, Record, RecordKind};
pub use catalogue::{Alarm, Event, Severity};

static BOARD: Mutex<Board> = Mutex::new(Board::new());

/// Locks the board, and removes the alarms that have expired.
fn board() -> MutexGuard<'static, Board> {
    let mut board = BOARD.lock();
    board.expire(SystemTime::now());
    board
}

impl Alarm {
    /// `subject` distinguishes alarms of one kind, as a peer's name would, and may be empty. Raising an alarm again
    /// only renews its detail and its lifetime.
    pub fn raise(self, subject: &str, detail: impl Display) {
        let detail = detail.to_string();
        if board().raise(self, subject, &detail, SystemTime::now()) {
            tracing::warn!(alarm = self.number(), subject, detail, "raised: {}", self.name());
        }
    }

    /// Does nothing if it is not raised.
    pub fn clear(self, subject: &str) {
        if board().clear(self, subject, SystemTime::now()) {
            tracing::info!(alarm = self.number(), subject, "cleared: {}", self.name());
        }
    }

    /// For a condition that is sampled.
    pub fn set(self, is_raised: bool, subject: &str, detail: impl Display) {
        if is_raised { self.raise(subject, detail) } else { self.clear(subject) }
    }
}

impl Event {
    pub fn note(self, subject: &str, detail: impl Display) {
        let detail = detail.to_string();
        board().note(RecordKind::Event(self), subject, &detail, SystemTime::now());
        match self {
            // Not worth a warning: a client may reconnect for each request, and a denial is already logged where it
            // happens.
            Self::ConnectionEstablished | Self::ConnectionTerminated | Self::ConnectionDenied => {
                tracing::debug!(event = self.number(), subject, detail, "{}", self.name());
            }
            _ => tracing::info!(event = self.number(), subject, detail, "{}", self.name()),
        }
    }

    /// How often it has happened since the start.
    pub fn count(self) -> u64 {
        board().count(self)
    }
}

/// The most severe come first.
pub fn active() -> Vec<Active> {
    board().active()
}

/// The latest events, raisings and clearings, newest first.
pub fn history() -> Vec<Record> {
    board().history()
}
