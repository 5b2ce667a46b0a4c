//! Markdown tables.

use std::fmt;

pub struct Table {
    headings: &'static [&'static str],
    lines: Vec<Vec<String>>,
}

impl Table {
    pub fn new(headings: &'static [&'static str]) -> Self {
        Self { headings, lines: Vec::new() }
    }

    pub fn push<const N: usize>(&mut self, cells: [String; N]) {
        assert_eq!(N, self.headings.len(), "a line needs a cell for each heading");
        self.lines.push(cells.into());
    }

    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }
}

impl fmt::Display for Table {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        writeln!(f, "| {} |", self.headings.join(" | "))?;
        writeln!(f, "|{}", " --- |".repeat(self.headings.len()))?;
        self.lines.iter().try_for_each(|cells| writeln!(f, "| {} |", cells.join(" | ")))
    }
}
