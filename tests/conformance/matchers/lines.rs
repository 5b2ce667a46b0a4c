//! Compares import logs and exports line by line.

use super::{Example, Matcher};

pub const LINES: Matcher = Matcher { name: "lines", matches, examples: EXAMPLES };

fn matches(pattern: &str, actual: &str) -> bool {
    let line_matches = |want: &&str, line: &&str| glob(want.as_bytes(), line.as_bytes(), &b'*', &u8::eq);
    glob(&lines(pattern), &lines(actual), &"...", &line_matches)
}

fn lines(text: &str) -> Vec<&str> {
    text.lines().map(str::trim).filter(|line| !line.is_empty()).collect()
}

/// Matches item by item, where `wildcard` stands for any run of items.
fn glob<T: PartialEq>(pattern: &[T], items: &[T], wildcard: &T, same: &impl Fn(&T, &T) -> bool) -> bool {
    match pattern {
        [] => items.is_empty(),
        [want, rest @ ..] if want == wildcard => (0..=items.len()).any(|at| glob(rest, &items[at..], wildcard, same)),
        [want, rest @ ..] => {
            items.first().is_some_and(|item| same(want, item)) && glob(rest, &items[1..], wildcard, same)
        }
    }
}

const EXAMPLES: &[Example] = &[
    Example {
        rule: "only blank lines and outer spaces are free",
        pattern: "a b\nc",
        accepts: &["a b\nc", "\n  a b \r\n\nc\n"],
        rejects: &["a b", "a b\nc\nd", "c\na b", "a  b\nc", "A b\nc", "a b\ncd", "a b c"],
    },
    Example { rule: "an empty pattern wants no lines", pattern: "", accepts: &["", "\n"], rejects: &["a"] },
    Example {
        rule: "a star is any text within a line",
        pattern: "[rc * : line 3]*",
        accepts: &["[rc 1014 : line 3]", "[rc 1 : 2 : line 3] why"],
        rejects: &["[rc 1014 : line 4]", "x[rc 1014 : line 3]", "[rc 1014\n1 : line 3]", "[rc 1 : line 3]\nwhy"],
    },
    Example {
        rule: "a line of dots is any lines",
        pattern: "...\na\nb\n...\nz",
        accepts: &["a\nb\nz", "a\na\nb\nz\nz"],
        rejects: &["a\nx\nb\nz", "a\nb", "a\nb\nz\nx"],
    },
];
