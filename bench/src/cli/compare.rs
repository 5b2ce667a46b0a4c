//! The comparison.

use std::fs;
use std::num::NonZeroUsize;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{ValueEnum, value_parser};

use crate::measures::{Bench, Measure};
use crate::report::{Report, grouped};
use crate::servers::Machine;
use crate::workload::Numbers;

#[derive(clap::Args)]
pub struct Compare {
    /// What to measure [default: all that have a peer]
    measures: Vec<Measure>,
    /// Take every measure
    #[arg(long, conflicts_with = "measures")]
    all: bool,
    /// How many rounds each median is taken from; `writes-all`, `restart` and `import` take half as many, rounded up
    #[arg(long, default_value = "3")]
    rounds: NonZeroUsize,
    /// The length of a timed round
    #[arg(long, default_value = "2", value_parser = super::seconds)]
    seconds: Duration,
    /// How many numbers are stored; the sizes of all measures follow it
    #[arg(long, default_value_t = 10_000_000, value_parser = value_parser!(u64).range(1000..=Numbers::MAX / 10))]
    numbers: u64,
    /// Write the ratios to the peers as an SVG bar chart
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// The server to measure [default: the dialbook in this program's build folder]
    #[arg(long, value_name = "FILE")]
    binary: Option<PathBuf>,
    /// Where the servers keep their data, on the disk to measure [default: bench-scratch in the target folder]
    ///
    /// An interrupted run takes its servers with it, but leaves their data here.
    #[arg(long, value_name = "DIR")]
    scratch: Option<PathBuf>,
}

impl Compare {
    pub fn run(self) -> Result<()> {
        let machine = self.machine()?;
        let setting = format!(
            "{} numbers. Rounds: {} of {:?}, and half as many of the long measures. {}.",
            grouped(self.numbers),
            self.rounds,
            self.seconds,
            machine.describe()
        );
        let bench = Bench::new(machine, Numbers::new(self.numbers), self.rounds.get(), self.seconds);
        let (report, failed) = take_all(&bench, self.selection());

        print!("{setting}\n{report}");
        if let Some(path) = &self.chart {
            fs::write(path, report.chart()).with_context(|| format!("cannot write {}", path.display()))?;
        }
        ensure!(failed.is_empty(), "could not measure {}", failed.join(", "));
        Ok(())
    }

    fn selection(&self) -> &[Measure] {
        match self.measures.as_slice() {
            [] if self.all => Measure::value_variants(),
            [] => Measure::AGAINST_PEERS,
            named => named,
        }
    }

    fn machine(&self) -> Result<Machine> {
        // Cargo puts this program in TARGET/PROFILE/examples.
        let program = std::env::current_exe()?;
        let above = |levels, name| program.ancestors().nth(levels).unwrap_or(&program).join(name);
        let binary = self.binary.clone().unwrap_or_else(|| above(2, "dialbook"));
        Machine::new(binary, &self.scratch.clone().unwrap_or_else(|| above(3, "bench-scratch")))
    }
}

/// Returns the results and the names of the measures that failed. One failure does not waste the others' minutes.
fn take_all(bench: &Bench, measures: &[Measure]) -> (Report, Vec<String>) {
    let (mut report, mut failed) = (Report::default(), Vec::new());
    let start = Instant::now();
    for measure in measures {
        let name = measure.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default();
        eprintln!("[{:>4} s] {name}", start.elapsed().as_secs());
        if let Err(error) = measure.take(bench, &mut report) {
            eprintln!("  failed: {error:#}");
            failed.push(name);
        }
    }
    (report, failed)
}
