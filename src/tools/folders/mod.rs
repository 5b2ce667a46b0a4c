//! The programs that copy, check and remake data folders.

pub mod backup;
mod new_folder;
pub mod restore;
mod source;
pub mod verify;
mod watched;

use std::fmt::Display;
use std::io::{self, Write};

/// The work is done and the exit status says how it went, even if nobody reads this.
fn say(line: impl Display) {
    _ = writeln!(io::stdout(), "{line}");
}
