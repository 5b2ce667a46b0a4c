//! Markdown tables.

use std::fmt;

pub struct Table {
    headings: Vec<&'static str>,
    lines: Vec<Vec<String>>,
}

impl Table {
    pub fn new(headings: &[&'static str]) -> Self {
        Self { headings: headings.to_vec(), lines: Vec::new() }
    }

    pub fn push(&mut self, cells: impl IntoIterator<Item = String>) {
        let cells: Vec<_> = cells.into_iter().collect();
        assert_eq!(cells.len(), self.headings.len(), "a line needs a cell for each heading");
        self.lines.push(cells);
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
