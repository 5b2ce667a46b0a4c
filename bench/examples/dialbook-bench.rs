//! The benchmark's executable, which `bench/run` builds and starts.

use clap::Parser;

fn main() -> anyhow::Result<()> {
    dialbook_bench::cli::Cli::parse().run()
}
