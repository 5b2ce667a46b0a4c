//! Results, and their presentation as Markdown and as a chart.

mod chart;
mod figure;
mod row;
mod table;

use std::fmt;

pub use self::figure::{Figure, Unit, grouped};
pub use self::row::{Goal, Row};
pub use self::table::Table;

/// All that a comparison found.
#[derive(Default)]
pub struct Report {
    pub rows: Vec<Row>,
    /// Results that are not a comparison of two figures.
    pub tables: Vec<Table>,
}

impl Report {
    /// An SVG bar chart of the ratios to the peers.
    pub fn chart(&self) -> String {
        chart::Chart::new(&self.rows).to_string()
    }

    fn ratios(&self) -> Table {
        let mut table = Table::new(&["measure", "dialbook", "against", "ratio", "must", "aim", "reached"]);
        for row in &self.rows {
            let [must, aim] = row.goal.cells(row.ours.unit);
            let (against, ratio) = (format!("{} ({})", row.theirs, row.against), format!("{:.2}×", row.ratio()));
            table.push([row.measure.clone(), row.ours.to_string(), against, ratio, must, aim, row.reached().into()]);
        }
        table
    }

    fn latencies(&self) -> Table {
        let mut table = Table::new(&["p50 / p99 / p99.9", "dialbook", "against"]);
        for row in &self.rows {
            if let Some((ours, theirs)) = row.ours.latency.zip(row.theirs.latency) {
                table.push([row.measure.clone(), ours.to_string(), format!("{theirs} ({})", row.against)]);
            }
        }
        table
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let comparisons = [self.ratios(), self.latencies()];
        let mut tables = comparisons.iter().chain(&self.tables).filter(|table| !table.is_empty());
        tables.try_for_each(|table| write!(f, "\n{table}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_report_is_a_markdown_table_and_a_chart() {
        let figures = [Figure::new(1_200_000.0, Unit::PerSecond), Figure::new(240_000.0, Unit::PerSecond)];
        let rows = vec![
            Row::new("writes", "Redis", figures, Goal::Better { must: 4.0, aim: 10.0 }),
            Row::new("growth", "before", figures, Goal::None),
        ];
        let report = Report { rows, tables: Vec::new() };
        assert!(report.to_string().contains("| writes | 1,200,000/s | 240,000/s (Redis) | 5.00× | 4× | 10× | must |"));

        let chart = report.chart();
        assert!(chart.contains(">writes<") && chart.contains(">5.0× Redis<") && !chart.contains("growth"), "{chart}");
    }
}
