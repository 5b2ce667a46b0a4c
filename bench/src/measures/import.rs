//! A bulk load from a file, against PostgreSQL's `COPY` of the same rows in the same order.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::time::Instant;

use anyhow::{Result, ensure};

use super::Bench;
use crate::report::{Figure, Goal, Row, Unit};
use crate::servers::{Dialbook, Placement, Postgres, Store};
use crate::workload::{NumberRequest, Numbers, Operation};

/// The text before, between and after a line's number and routing number.
type Format = [&'static str; 3];

const PDBI: Format = ["ent_sub(dn ", ", pt 1, rn ", ")\n"];
const TAB_SEPARATED: Format = ["", "\t1\t", "\n"];

pub fn measure(bench: &Bench, goal: Goal) -> Result<Row> {
    let lines = bench.numbers.population();
    let folder = bench.machine.folder()?;
    let (commands, rows) = (folder.path().join("numbers.pdbi"), folder.path().join("numbers.tsv"));
    write_lines(&commands, bench.numbers, PDBI)?;
    write_lines(&rows, bench.numbers, TAB_SEPARATED)?;
    let rate_since = |start: Instant| Figure::new(lines as f64 / start.elapsed().as_secs_f64(), Unit::PerSecond);

    let dialbook = || {
        let server = Dialbook::fresh(&bench.machine, Placement::Pinned)?;
        let start = Instant::now();
        server.import(&commands)?;
        let rate = rate_since(start);
        server.scan(lines)?;
        Ok(rate)
    };
    let postgres = || {
        let server = Postgres::fresh(&bench.machine)?;
        let start = Instant::now();
        let copied = server.copy(&rows)?;
        ensure!(copied == lines, "PostgreSQL loaded {copied} rows of {lines}");
        Ok(rate_since(start))
    };
    Ok(Row::new("import from a file, shuffled", Postgres::NAME, bench.long_medians([&dialbook, &postgres])?, goal))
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
