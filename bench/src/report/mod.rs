//! Results, and their presentation as Markdown and as a chart.

mod chart;
mod figure;
mod rows;
mod table;

use std::collections::BTreeSet;
use std::fmt;

pub use self::figure::{Figure, Unit, grouped};
pub use self::rows::{Comparison, Contrast, Pair};
pub use self::table::Table;
use crate::contender::Contender;

/// All that a run found. Each result is shown on standard error as it is added, so an interrupted run loses none.
#[derive(Default)]
pub struct Report {
    comparisons: Vec<Comparison>,
    contrasts: Vec<Contrast>,
    tables: Vec<Table>,
}

impl Report {
    pub fn add_comparison(&mut self, comparison: Comparison) {
        eprintln!("  {comparison}");
        self.comparisons.push(comparison);
    }

    pub fn add_contrast(&mut self, contrast: Contrast) {
        eprintln!("  {contrast}");
        self.contrasts.push(contrast);
    }

    pub fn add_contrasts(&mut self, contrasts: impl IntoIterator<Item = Contrast>) {
        contrasts.into_iter().for_each(|contrast| self.add_contrast(contrast));
    }

    pub fn add_table(&mut self, table: Table) {
        eprint!("{table}");
        self.tables.push(table);
    }

    /// An SVG chart of the ratios to the other servers.
    pub fn chart(&self) -> String {
        chart::Chart::new(&self.comparisons).to_string()
    }

    /// A line for each comparison that has a cell, and a column for each contender that has one.
    fn by_contender(&self, heading: &'static str, cell: impl Fn(&Comparison, Contender) -> Option<String>) -> Table {
        let filled = |row: &Comparison| -> Vec<_> {
            row.figures.iter().map(|&(contender, _)| contender).filter(|&it| cell(row, it).is_some()).collect()
        };
        let columns: BTreeSet<_> = self.comparisons.iter().flat_map(filled).collect();
        let headings: Vec<_> = [heading].into_iter().chain(columns.iter().map(|it| it.name())).collect();
        let mut table = Table::new(&headings);
        for row in self.comparisons.iter().filter(|row| !filled(row).is_empty()) {
            let cells = columns.iter().map(|&contender| cell(row, contender).unwrap_or_default());
            table.push([row.measure.clone()].into_iter().chain(cells));
        }
        table
    }

    /// A table of something else that the comparisons' runs showed.
    fn details<T: ToString>(&self, heading: &'static str, detail: impl Fn(Figure) -> Option<T>) -> Table {
        self.by_contender(heading, |row, contender| {
            let &(_, figure) = row.figures.iter().find(|(it, _)| *it == contender)?;
            Some(detail(figure)?.to_string())
        })
    }

    fn against_itself(&self) -> Table {
        let mut table = Table::new(&["measure", "against", Contender::ThisBuild.name(), Contender::Released.name()]);
        for row in &self.contrasts {
            let cells = Contender::BUILDS.iter().map(|&build| row.cell(build).unwrap_or_default());
            table.push([row.measure.clone(), row.baseline.clone()].into_iter().chain(cells));
        }
        table
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let summaries = [
            self.by_contender("measure (and how many times better dialbook is)", Comparison::cell),
            self.against_itself(),
            self.details("processor time a request", rows::processor_cost),
            self.details("p50 / p99 / p99.9", |figure| figure.latency),
        ];
        let mut tables = summaries.iter().chain(&self.tables).filter(|table| !table.is_empty());
        tables.try_for_each(|table| write!(f, "\n{table}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contender::Contender::{Floor, Redis, ThisBuild};

    #[test]
    fn a_report_is_markdown_tables_and_a_chart() {
        let rate = |value| Figure::new(value, Unit::PerSecond);
        let mut report = Report::default();
        report.add_comparison(Comparison::new("writes", [(ThisBuild, rate(500.0)), (Floor, rate(1000.0))]));
        report.add_comparison(Comparison::new("memory", [(ThisBuild, Figure::bytes(10)), (Redis, Figure::bytes(80))]));
        report.add_contrast(Contrast::of_this_build("growth", "before", [30, 20].map(Figure::bytes)));

        let text = report.to_string();
        for line in [
            "| dialbook | floor | Redis |",
            "| writes | 500/s | 1,000/s (0.50×) |  |",
            "| memory | 10.0 B |  | 80.0 B (8.00×) |",
            "| growth | before | 1.50× (30.0 B against 20.0 B) |  |",
        ] {
            assert!(text.contains(line), "{text}");
        }
        let chart = report.chart();
        assert!(chart.contains(">writes<") && chart.contains(">8.0× Redis<") && !chart.contains("growth"), "{chart}");
    }
}
