//! `dialbook hash-password`.

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::{Context, Error, Result};
use dialbook_frontends::udr::soap::hash_password;

/// The password is no argument, because other users can see those.
pub fn run() -> Result<ExitCode> {
    let password = match io::stdin().is_terminal() {
        true => rpassword::prompt_password("Password: "),
        false => io::stdin().lines().next().unwrap_or(Ok(String::new())),
    };
    let password = password.context("cannot read the password")?;
    // A byte order mark belongs to the file that the password came from.
    let hash = hash_password(password.trim_start_matches('\u{FEFF}')).map_err(Error::msg)?;
    writeln!(io::stdout(), "{hash}")?;
    Ok(ExitCode::SUCCESS)
}
