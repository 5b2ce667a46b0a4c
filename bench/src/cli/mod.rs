//! The command line.

mod compare;
mod load;

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{Parser, Subcommand};

use crate::servers::floor::Floor;

/// Compares dialbook with its last release, its peers and the floor, or puts load on one server.
///
/// Without a subcommand it starts the servers on loopback, each pinned to one core with the generator on another,
/// lets them take turns, and prints the medians as Markdown. Every write is on disk before its reply, and every reply
/// is checked. The numbers have 12 digits, come in scattered order, are 1% dense and share 64 routing numbers.
///
/// A comparison needs Linux, two cores and util-linux. A server that is not installed is left out.
#[derive(Parser)]
#[command(name = "dialbook-bench", args_conflicts_with_subcommands = true)]
pub struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    compare: compare::Compare,
}

#[derive(Subcommand)]
enum Command {
    Load(load::Load),
    /// Run the floor on a free port of loopback, until it is killed
    Floor {
        /// A new file for its log, on the disk to measure
        log: PathBuf,
    },
}

impl Cli {
    pub fn run(self) -> Result<()> {
        match self.command {
            Some(Command::Load(load)) => load.run(),
            Some(Command::Floor { log }) => serve_floor(&log),
            None => self.compare.run(),
        }
    }
}

fn serve_floor(log: &Path) -> Result<()> {
    let mut floor = Floor::open(log).with_context(|| format!("cannot start the floor on {}", log.display()))?;
    println!("ready {}", floor.address()?);
    loop {
        floor.turn(Duration::from_secs(60))?;
    }
}

fn seconds(text: &str) -> Result<Duration, String> {
    let time = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    time.filter(|time| !time.is_zero()).ok_or_else(|| "expected a number of seconds above 0".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn accepts(line: &str) -> bool {
        Cli::try_parse_from(["dialbook-bench"].into_iter().chain(line.split_whitespace())).is_ok()
    }

    #[test]
    fn measures_are_named_without_a_subcommand() {
        assert!(accepts("") && accepts("reads-deep tail --rounds 1 --seconds 0.5"));
        assert!(!accepts("reads-sideways") && !accepts("--rounds 0") && !accepts("--seconds 0"));
    }

    #[test]
    fn the_other_servers_are_chosen_by_name() {
        assert!(accepts("--against released,floor --shards 2") && accepts("--alone"));
        assert!(!accepts("--against this-build") && !accepts("--alone --against redis") && !accepts("--shards 0"));
    }

    #[test]
    fn a_load_needs_an_address_and_at_most_one_limit() {
        assert!(accepts("load 127.0.0.1:5873 --operation write --count 5"));
        assert!(!accepts("load") && !accepts("load 127.0.0.1:5873 --count 5 --seconds 1"));
    }
}
