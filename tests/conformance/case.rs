//! Parses a `.case` file into cases and their steps.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};

use crate::kinds::{self, Kind};

#[derive(Clone)]
pub struct Case {
    pub name: String,
    /// The file's preamble, then the case's own steps.
    pub steps: Vec<Step>,
}

#[derive(Clone)]
pub struct Step {
    pub line: usize,
    pub action: Action,
}

#[derive(Clone)]
pub enum Action {
    Send(String),
    Expect(String),
    Open { kind: &'static Kind, name: String },
    On(String),
    Close,
    Closed,
    Silent(Duration),
    Sleep(Duration),
    Set { key: String, value: String },
    Restart,
    Import { status: i32, file: String, options: Vec<String>, contents: String },
    Export { options: Vec<String> },
}

/// What went wrong at a line of a transcript.
pub struct Fault {
    pub line: usize,
    pub error: anyhow::Error,
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {:#}", self.line, self.error)
    }
}

/// A line together with the indented lines that continue it.
struct Entry {
    line: usize,
    text: String,
}

pub fn parse(text: &str) -> Result<Vec<Case>, Fault> {
    let mut preamble = Vec::new();
    let mut cases: Vec<Case> = Vec::new();
    let mut entries = entries(text).into_iter();
    while let Some(entry) = entries.next() {
        if let Some(name) = entry.text.strip_prefix("=== ") {
            cases.push(Case { name: name.trim().to_owned(), steps: preamble.clone() });
            continue;
        }
        let steps = cases.last_mut().map_or(&mut preamble, |case| &mut case.steps);
        match entry.text.strip_prefix("! repeat ") {
            Some(range) => {
                let repeated = unroll(range, entries.next().zip(entries.next()));
                for entry in repeated.map_err(|error| Fault { line: entry.line, error })? {
                    steps.push(step(&entry)?);
                }
            }
            None => steps.push(step(&entry)?),
        }
    }
    Ok(cases)
}

fn entries(text: &str) -> Vec<Entry> {
    let mut entries: Vec<Entry> = Vec::new();
    for (line, text) in (1..).zip(text.lines()) {
        if text.trim().is_empty() || text.starts_with('#') {
            continue;
        }
        match entries.last_mut() {
            Some(entry) if text.starts_with([' ', '\t']) => {
                entry.text.push('\n');
                entry.text.push_str(text.strip_prefix("  ").unwrap_or(text));
            }
            _ => entries.push(Entry { line, text: text.trim_end().to_owned() }),
        }
    }
    entries
}

fn unroll(range: &str, pair: Option<(Entry, Entry)>) -> Result<Vec<Entry>> {
    let (request, reply) = pair.context("repeat needs a request and a reply below it")?;
    let (first, last) = range.split_once(' ').context("repeat needs two numbers")?;
    let numbered = |entry: &Entry, n: u64| Entry { line: entry.line, text: entry.text.replace("{n}", &n.to_string()) };
    Ok((number(first)?..=number(last)?).flat_map(|n| [numbered(&request, n), numbered(&reply, n)]).collect())
}

fn step(&Entry { line, ref text }: &Entry) -> Result<Step, Fault> {
    let action = match text.split_at_checked(1) {
        Some((">", request)) => Ok(Action::Send(request.trim().to_owned())),
        Some(("<", pattern)) => Ok(Action::Expect(pattern.trim().to_owned())),
        Some(("!", rest)) => directive(rest.trim_start()),
        _ => Err(anyhow!("not a step: {text}")),
    };
    action.map(|action| Step { line, action }).map_err(|error| Fault { line, error })
}

fn directive(text: &str) -> Result<Action> {
    let (head, body) = text.split_once('\n').unwrap_or((text, ""));
    let owned = |words: &[&str]| words.iter().map(|&word| word.to_owned()).collect();
    Ok(match words(head)[..] {
        ["open", kind @ name] | ["open", kind, name] => {
            Action::Open { kind: kinds::named(kind)?, name: name.to_owned() }
        }
        ["on", name] => Action::On(name.to_owned()),
        ["close"] => Action::Close,
        ["closed"] => Action::Closed,
        ["silent", seconds] => Action::Silent(Duration::try_from_secs_f64(number(seconds)?)?),
        ["sleep", seconds] => Action::Sleep(Duration::try_from_secs_f64(number(seconds)?)?),
        ["set", ..] => {
            let (key, value) = text["set".len()..].split_once('=').context("set needs KEY = VALUE")?;
            Action::Set { key: key.trim().to_owned(), value: value.trim().to_owned() }
        }
        ["restart"] => Action::Restart,
        ["import", status, file, ref options @ ..] => Action::Import {
            status: number(status)?,
            file: file.to_owned(),
            options: owned(options),
            contents: format!("{body}\n"),
        },
        ["export", ref options @ ..] => Action::Export { options: owned(options) },
        _ => bail!("not a step: ! {head}"),
    })
}

/// Splits at white space, except between double quotes, which are dropped.
fn words(line: &str) -> Vec<&str> {
    let is_quoted = [false, true].into_iter().cycle();
    let split = |(part, is_quoted)| if is_quoted { vec![part] } else { str::split_whitespace(part).collect() };
    line.split('"').zip(is_quoted).flat_map(split).collect()
}

fn number<T: FromStr>(word: &str) -> Result<T> {
    word.trim().parse().ok().with_context(|| format!("not a number: {word}"))
}
