//! Compares PDBI replies token by token.

use super::{Example, Matcher};

pub const PDBI: Matcher = Matcher { name: "pdbi", matches, examples: EXAMPLES };

const PUNCTUATION: [char; 3] = ['(', ')', ','];

fn matches(pattern: &str, actual: &str) -> bool {
    let (pattern, actual) = (pattern.to_lowercase(), actual.to_lowercase());
    let mut wanted = tokens(&pattern).peekable();
    let mut found = tokens(&actual).peekable();
    while let Some(want) = wanted.next() {
        let matched = match want {
            // The rest may be empty, and then the reply has no comma before it.
            "," if wanted.peek() == Some(&"...") => true,
            "..." => {
                let mut depth = 0;
                while let Some(token) = found.next_if(|&token| depth > 0 || token != ")") {
                    depth += i32::from(token == "(") - i32::from(token == ")");
                }
                true
            }
            "*" => found.next().is_some_and(|token| !token.starts_with(PUNCTUATION)),
            _ => found.next().is_some_and(|token| want.split('|').any(|choice| choice == token)),
        };
        if !matched {
            return false;
        }
    }
    found.next().is_none()
}

/// Punctuation marks, quoted strings and words.
fn tokens(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        text = text.trim_start();
        let length = match text.chars().next()? {
            '"' if let Some(inside) = text[1..].find('"') => inside + 2,
            first if PUNCTUATION.contains(&first) => 1,
            _ => text.find(|c: char| c.is_whitespace() || PUNCTUATION.contains(&c)).unwrap_or(text.len()),
        };
        let (token, rest) = text.split_at(length);
        text = rest;
        Some(token)
    })
}

const EXAMPLES: &[Example] = &[
    Example {
        rule: "only spacing and letter case are free",
        pattern: "rsp (iid 7,\n  rc 0)",
        accepts: &["rsp (iid 7, rc 0)", "RSP(IID  7 ,rc 0 )"],
        rejects: &["", "rsp (iid 7, rc 00)", "rsp (iid 7 rc 0)", "rsp (iid7, rc 0)", "rsp (rc 0, iid 7)"],
    },
    Example {
        rule: "the whole reply must match",
        pattern: "rsp (rc 0)",
        accepts: &["rsp (rc 0)"],
        rejects: &["rsp (rc 0", "rsp (rc 0))", "rsp (rc 0) more", "rsp (rc 0, data (dblevel 1))"],
    },
    Example {
        rule: "a star is one word or quoted string",
        pattern: "(reason *)",
        accepts: &["(reason 41)", r#"(reason "no (such), verb")"#],
        rejects: &["(reason)", "(reason ,)", "(reason ))", "(reason two words)", "(reason (41))"],
    },
    Example {
        rule: "a bar offers whole tokens",
        pattern: "(rc 1012|1019)",
        accepts: &["(rc 1012)", "(rc 1019)"],
        rejects: &["(rc 1013)", "(rc 101)", "(rc 1012|1019)"],
    },
    Example {
        rule: "dots are the rest of their own parentheses",
        pattern: "(dn (id 1, ...), pt 2)",
        accepts: &["(dn (id 1), pt 2)", "(dn (id 1, dns (3, 4), sp 5), pt 2)"],
        rejects: &["(dn (id 12), pt 2)", "(dn (id 1, sp 5), pt 3)", "(dn (id 1), dn (id 2), pt 2)", "(dn (id 1, pt 2)"],
    },
];
