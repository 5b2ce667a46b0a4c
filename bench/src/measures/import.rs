//! A bulk load from a file: against PostgreSQL's `COPY` of the same rows in the same order, and on many shards.
//!
//! Each is taken once, being long.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};

use super::Bench;
use super::bench::take_turns;
use crate::contender::Contender;
use crate::report::{Comparison, Contrast, Figure, Unit};
use crate::servers::{Dialbook, Postgres, Setup};
use crate::workload::{NumberRequest, Numbers, Operation};

/// The text before, between and after a line's number and routing number.
type Format = [&'static str; 3];

const PDBI: Format = ["ent_sub(dn ", ", pt 1, rn ", ")\n"];
const TAB_SEPARATED: Format = ["", "\t1\t", "\n"];

const MANY_SHARDS: usize = 64;

pub fn rate(bench: &Bench) -> Result<Comparison> {
    let (lines, folder) = (bench.numbers.population(), bench.machine.folder()?);
    let (commands, rows) = (folder.path().join("numbers.pdbi"), folder.path().join("numbers.tsv"));
    write_lines(&commands, bench.numbers, PDBI)?;
    let rate_since = |start: Instant| Figure::new(lines as f64 / start.elapsed().as_secs_f64(), Unit::PerSecond);

    let contenders = bench.machine.present(&[Contender::ThisBuild, Contender::Released, Contender::Postgres]);
    let rates = take_turns(1, &contenders, |&contender| {
        if contender == Contender::Postgres {
            write_lines(&rows, bench.numbers, TAB_SEPARATED)?;
            let server = Postgres::fresh(&bench.machine)?;
            let start = Instant::now();
            let copied = server.copy(&rows)?;
            ensure!(copied == lines, "PostgreSQL loaded {copied} rows of {lines}");
            return Ok([rate_since(start)]);
        }
        let server = Dialbook::fresh(&bench.machine, &Setup::of(contender))?;
        let start = Instant::now();
        server.import(&commands)?;
        let rate = rate_since(start);
        server.scan(lines)?;
        Ok([rate])
    })?;
    Ok(Comparison::new("import from a file, shuffled", contenders.into_iter().zip(rates.into_flattened())))
}

pub fn on_many_shards(bench: &Bench) -> Result<Contrast> {
    let (lines, folder) = (bench.records.population(), bench.machine.folder()?);
    let commands = folder.path().join("numbers.pdbi");
    write_lines(&commands, bench.records, PDBI)?;
    let measure = format!("processor time an imported line, {MANY_SHARDS} shards");
    bench.contrast_in(1, [&measure, "1 shard"], Ok, |&build, side| {
        let setup = Setup::of(build).unpinned(side.pick(MANY_SHARDS, 1)).without_busy_polling();
        let server = Dialbook::fresh(&bench.machine, &setup)?;
        let before = server.running().processor_time()?;
        server.import(&commands)?;
        let taken = server.running().processor_time()? - before;
        ensure!(!taken.is_zero(), "the import was too short for the clock: raise --numbers");
        server.scan(lines)?;
        Ok(Figure::time(taken).per(lines))
    })
}

fn write_lines(path: &Path, numbers: Numbers, format: Format) -> Result<()> {
    let [before, between, after] = format.map(str::as_bytes);
    let mut file = BufWriter::new(File::create(path)?);
    for index in 0..numbers.population() {
        let NumberRequest { dn, rn, .. } = numbers.request(Operation::Write, index);
        [before, &dn, between, &rn, after].iter().try_for_each(|part| file.write_all(part))?;
    }
    // Left dirty, the file would be written out during the first round.
    Ok(file.into_inner()?.sync_all()?)
}
