//! The pattern languages of `<` steps: a file for each, and a place in [`MATCHERS`].

mod lines;
mod pdbi;
mod xml;

use libtest_mimic::Trial;

pub use lines::LINES;
pub use pdbi::PDBI;
pub use xml::XML;

const MATCHERS: &[Matcher] = &[LINES, PDBI, XML];

pub struct Matcher {
    name: &'static str,
    pub matches: fn(pattern: &str, actual: &str) -> bool,
    examples: &'static [Example],
}

/// A rule of a pattern language, shown from both sides: a matcher that accepts too much would pass every transcript.
struct Example {
    rule: &'static str,
    pattern: &'static str,
    accepts: &'static [&'static str],
    rejects: &'static [&'static str],
}

/// A test for each example.
pub fn trials() -> impl Iterator<Item = Trial> {
    MATCHERS.iter().flat_map(|matcher| matcher.examples.iter().map(move |example| trial(matcher, example)))
}

fn trial(matcher: &'static Matcher, example: &'static Example) -> Trial {
    Trial::test(format!("matchers::{}::{}", matcher.name, example.rule), move || {
        for actual in example.accepts {
            assert!((matcher.matches)(example.pattern, actual), "{:?} rejects {actual:?}", example.pattern);
        }
        for actual in example.rejects {
            assert!(!(matcher.matches)(example.pattern, actual), "{:?} accepts {actual:?}", example.pattern);
        }
        Ok(())
    })
}
