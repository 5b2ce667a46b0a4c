//! The comparison.

use std::collections::BTreeMap;
use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use clap::{ValueEnum, value_parser};

use crate::contender::Contender;
use crate::measures::{Bench, Measure, Sizes};
use crate::report::{Report, grouped};
use crate::servers::{Machine, Postgres};
use crate::workload::Numbers;

#[derive(clap::Args)]
pub struct Compare {
    /// What to measure [default: all but those marked "only if named"]
    measures: Vec<Measure>,
    /// Take every measure
    #[arg(long, conflicts_with = "measures")]
    all: bool,
    /// The servers to compare with [default: all that are installed]
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    against: Vec<Contender>,
    /// Compare with no other server
    #[arg(long, conflicts_with = "against")]
    alone: bool,
    /// The counts of shards for the measures of several shards
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "2,8")]
    shards: Vec<NonZeroUsize>,
    /// How many rounds each median is taken from; loads, restarts, imports and `dead-standby` are taken once
    #[arg(long, default_value = "3")]
    rounds: NonZeroUsize,
    /// The length of a timed round
    #[arg(long, default_value = "2", value_parser = super::seconds)]
    seconds: Duration,
    /// How many numbers are stored; the sizes of all measures follow it
    #[arg(long, default_value_t = 10_000_000, value_parser = value_parser!(u64).range(1000..=Numbers::MAX / 10))]
    numbers: u64,
    /// Write the ratios to the other servers as an SVG chart
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
    /// The server to measure [default: the dialbook in this program's build folder]
    #[arg(long, value_name = "FILE")]
    binary: Option<PathBuf>,
    /// dialbook 0.1.0 [default: bench-released/dialbook in the target folder, which `bench/run` builds]
    #[arg(long, value_name = "FILE")]
    released: Option<PathBuf>,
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
            "{} numbers. Rounds: {} of {:?}. {}.",
            grouped(self.numbers),
            self.rounds,
            self.seconds,
            machine.describe()
        );
        let sizes = Sizes {
            numbers: Numbers::new(self.numbers),
            rounds: self.rounds.get(),
            round_time: self.seconds,
            shards: self.shards.iter().map(|count| count.get()).collect(),
        };
        let (report, failed) = take_all(&Bench::new(machine, sizes), &self.selection());

        print!("{setting}\n{report}");
        if let Some(path) = &self.chart {
            fs::write(path, report.chart()).with_context(|| format!("cannot write {}", path.display()))?;
        }
        ensure!(failed.is_empty(), "could not measure {}", failed.join(", "));
        Ok(())
    }

    fn selection(&self) -> Vec<Measure> {
        if !self.measures.is_empty() {
            return self.measures.clone();
        }
        Measure::value_variants().iter().copied().filter(|measure| self.all || measure.is_usual()).collect()
    }

    fn machine(&self) -> Result<Machine> {
        // Cargo puts this program in TARGET/PROFILE/examples.
        let this_program = std::env::current_exe()?;
        let above = |levels, name| this_program.ancestors().nth(levels).unwrap_or(&this_program).join(name);
        let others = match self.against.as_slice() {
            [] if !self.alone => Contender::value_variants(),
            named => named,
        };
        let mut programs = BTreeMap::new();
        for &contender in [Contender::ThisBuild].iter().chain(others) {
            let program = match contender {
                Contender::ThisBuild => self.binary.clone().unwrap_or_else(|| above(2, "dialbook")),
                Contender::Released => self.released.clone().unwrap_or_else(|| above(3, "bench-released/dialbook")),
                Contender::Floor => this_program.clone(),
                Contender::Valkey => "valkey-server".into(),
                Contender::Redis => "redis-server".into(),
                Contender::Postgres => Postgres::program(),
                Contender::Knot => "knotd".into(),
            };
            if let Some(path) = locate(&program) {
                programs.insert(contender, path);
                continue;
            }
            ensure!(!self.needs(contender), "cannot find {contender} as {}", program.display());
            eprintln!("{contender} is left out: cannot find {}", program.display());
        }
        Machine::new(programs, &self.scratch.clone().unwrap_or_else(|| above(3, "bench-scratch")))
    }

    /// Whether the run makes no sense without that server, or the user asked for it.
    fn needs(&self, contender: Contender) -> bool {
        contender == Contender::ThisBuild
            || self.against.contains(&contender)
            || contender == Contender::Released && self.released.is_some()
    }
}

/// The absolute path of a program, which is looked for from the current folder and then along the search path.
fn locate(program: &Path) -> Option<PathBuf> {
    let search_path = std::env::var_os("PATH").unwrap_or_default();
    let folders = [PathBuf::new()].into_iter().chain(std::env::split_paths(&search_path));
    // Links stay unresolved, since Redis chooses what to be by the name that it is run under.
    std::path::absolute(folders.map(|folder| folder.join(program)).find(|path| path.is_file())?).ok()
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
