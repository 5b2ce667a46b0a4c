//! `dialbook hash-password`.

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::{Context, Error, Result};
use dialbook_frontends::bulk::TextFile;
use dialbook_frontends::protocols::udr::soap::hash_password;

/// The password is no argument, because other users can see those.
pub fn run() -> Result<ExitCode> {
    let password = match io::stdin().is_terminal() {
        true => rpassword::prompt_password("Password: "),
        false => first_line(),
    };
    let password = password.context("cannot read the password")?;
    let hash = hash_password(&password).map_err(Error::msg)?;
    writeln!(io::stdout(), "{hash}")?;
    Ok(ExitCode::SUCCESS)
}

fn first_line() -> io::Result<String> {
    let lines = TextFile::new(io::stdin())?.next_batch()?.unwrap_or_default().text;
    Ok(String::from_utf8(lines).map_err(io::Error::other)?.lines().next().unwrap_or_default().into())
}
