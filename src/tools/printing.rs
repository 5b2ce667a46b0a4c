//! Showing the admin API's answers on a terminal.

use std::io::{self, Write};

use anyhow::Result;
use serde_json::Value;

/// Clients' text is stored as it came, so control characters are spelt out and can't steer the terminal.
pub fn lines(lines: &[String]) -> Result<()> {
    let spell = |it: char| if it.is_control() { it.escape_default().to_string() } else { it.to_string() };
    print(&lines.iter().map(|line| line.trim_end().chars().map(spell).collect::<String>() + "\n").collect::<String>())
}

pub fn json(value: &Value) -> Result<()> {
    print(&format!("{value:#}\n"))
}

/// A reader that has had enough is no error.
pub fn print(text: &str) -> Result<()> {
    match io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() != io::ErrorKind::BrokenPipe => Err(error.into()),
        _ => Ok(()),
    }
}

/// A string without its quotes, and nothing for null.
pub fn text(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => text.clone(),
        other => other.to_string(),
    }
}

pub fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

/// Indented lines, in which the cells of each column start at one place.
pub fn columns(rows: Vec<Vec<String>>) -> Vec<String> {
    let width = |column: usize| rows.iter().filter_map(|row| Some(row.get(column)?.chars().count())).max().unwrap_or(0);
    let pad = |row: &[String], column: usize| {
        let spaces = if column + 1 < row.len() { width(column) - row[column].chars().count() } else { 0 };
        format!("  {}{}", row[column], " ".repeat(spaces))
    };
    rows.iter().map(|row| (0..row.len()).map(|column| pad(row, column)).collect()).collect()
}
