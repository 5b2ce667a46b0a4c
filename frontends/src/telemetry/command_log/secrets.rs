//! Leaving credentials out of a request's text, by where they stand.
//!
//! Those of a SOAP header never get here. But an operator's schema may have a field for a password, and a client may put
//! one where none belongs. So the value that follows such a *name* is masked. What a value says is never looked at. The
//! text need not be well-formed.

use std::borrow::Cow;

use crate::base::scan::{Bytes, Matches};

const MASK: &str = "***";
const SECRET_NAMES: [&str; 2] = ["password", "passwd"];
/// The attributes that hold a name, and those that hold a value.
const NAME_ATTRIBUTE: &str = "name";
const VALUE_ATTRIBUTES: [&str; 2] = ["val", "value"];

/// Borrowed if nothing in the request names a secret.
pub fn masked(request: &str) -> Cow<'_, str> {
    if !is_secret(request) {
        return request.into();
    }
    let masked = if request.starts_with('<') { masked_xml(request) } else { masked_list(request) };
    masked.map_or(request.into(), Cow::Owned)
}

/// The rarest of the letters that all of [`SECRET_NAMES`] have. A text without it names no secret.
#[inline(always)]
pub fn may_be_in_name(bytes: Bytes) -> Matches {
    bytes.is(b'w') | bytes.is(b'W')
}

fn is_secret(name: &str) -> bool {
    let name = name.as_bytes();
    let starts_at =
        |at: usize, word: &str| name[at..].get(..word.len()).is_some_and(|it| it.eq_ignore_ascii_case(word.as_bytes()));
    memchr::memchr2_iter(b'p', b'P', name).any(|at| SECRET_NAMES.iter().any(|word| starts_at(at, word)))
}

/// For `verb(label value, label value)`. A value may be quoted, so all that follows a secret's label goes.
fn masked_list(request: &str) -> Option<String> {
    request.match_indices(['(', ',']).find_map(|(at, _)| {
        let item = request[at + 1..].trim_start();
        let label = item.split([' ', '\t', ',', ')', '"']).next()?;
        let is_secret = is_secret(label) && item[label.len()..].starts_with([' ', '\t', '"']);
        is_secret.then(|| format!("{} {MASK}", &request[..request.len() - item.len() + label.len()]))
    })
}

/// A name is that of an element, the value of `name="…"` or the text of `<name>`. Its value is the next `val="…"`,
/// `value="…"` or text in the same expression.
fn masked_xml(request: &str) -> Option<String> {
    let (mut out, mut has_secret, mut is_value_due) = (String::new(), false, false);
    let mut rest = request;
    while !rest.is_empty() {
        // Documents come in CDATA sections, so one is opaque only where it is a secret's value.
        let is_section = rest.starts_with("<![CDATA[");
        if is_section && is_value_due {
            rest = rest.split_once("]]>").map_or("", |(_, after)| after);
            (out, is_value_due) = (out + MASK, false);
            continue;
        }
        let (tag, after) = rest.split_at(if is_section { "<![CDATA[".len() } else { tag_length(rest) });
        let (text, after) = after.split_at(after.find('<').unwrap_or(after.len()));
        let element = tag[1..].split([' ', '\t', '\r', '\n', '>']).next().unwrap_or_default();
        let is_named = !element.starts_with('/') && is_secret(element)
            || attributes(tag).any(|(name, value)| name == NAME_ATTRIBUTE && is_secret(&tag[value]));
        is_value_due =
            is_named || is_value_due && !matches!(element, "/expr" | "/field" | "/property" | "expr" | "field");
        let mut copied = 0;
        for (_, value) in attributes(tag).filter(|(name, _)| is_value_due && VALUE_ATTRIBUTES.contains(name)) {
            out.extend([&tag[copied..value.start], MASK]);
            copied = value.end;
        }
        out += &tag[copied..];
        is_value_due &= copied == 0;
        let is_naming_text = element == NAME_ATTRIBUTE && is_secret(text);
        let is_value = is_value_due && !is_naming_text && !text.trim().is_empty();
        out += if is_value { MASK } else { text };
        is_value_due = is_naming_text || is_value_due && !is_value;
        has_secret |= is_named || is_naming_text;
        rest = after;
    }
    has_secret.then_some(out)
}

/// Up to the first `>` that is not quoted.
fn tag_length(text: &str) -> usize {
    let mut quote = None;
    let is_end = |byte: &u8| {
        match (quote, *byte) {
            (None, b'"' | b'\'') => quote = Some(*byte),
            (Some(open), _) if open == *byte => quote = None,
            _ => {}
        }
        quote.is_none() && *byte == b'>'
    };
    text.as_bytes().iter().position(is_end).map_or(text.len(), |end| end + 1)
}

/// Each name, with the place of its value. A value that is not closed reaches to the end.
fn attributes(tag: &str) -> impl Iterator<Item = (&str, std::ops::Range<usize>)> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let open = at + tag.get(at..)?.find(['"', '\''])?;
        let name = tag[at..open].trim_end().trim_end_matches('=').split_whitespace().next_back().unwrap_or_default();
        let end = tag[open + 1..].find(&tag[open..=open]).map_or(tag.len(), |length| open + 1 + length);
        at = end + 1;
        Some((name, open + 1..end))
    })
}

#[cfg(test)]
mod tests {
    use super::masked;

    #[test]
    fn the_value_of_a_secret_goes_and_all_else_stays() {
        for request in [
            r#"<set><expr><attr name="WebPASSWORD"/><value val="plum"/></expr></set><where><value val="4477"/></where>"#,
            r#"<set><expr value='plum' name="Password"/></set>"#,
            r#"<cdata><![CDATA[<s><field name="Passwd">plum</field><field name="Tier">4477</field></s>]]></cdata>"#,
            "<property><name>password</name> <value>plum</value></property><value>4477</value>",
            "<h><ns1:Passwd>plum</ns1:Passwd></h>4477",
            r#"<attr name="Password"/><value val="plum"#,
            "ent_sub(dn 4477, password plum",
        ] {
            assert_eq!(masked(request), request.replace("plum", "***"));
        }
        assert_eq!(masked("<Passwd><![CDATA[<pl>um]]></Passwd>"), "<Passwd>***</Passwd>");
        assert_eq!(masked(r#"<a name="Password" val="pl>um"/>"#), r#"<a name="Password" val="***"/>"#);
    }

    #[test]
    fn a_value_that_looks_like_the_name_of_a_secret_stays() {
        for request in [
            r#"<expr><attr name="Entitlement"/><value val="DayPassWeekend"/></expr><value val="4477"/>"#,
            r#"<field name="Entitlement">PasswordManager</field><field name="MSISDN">4477</field>"#,
            r#"<select><expr><attr name="Password"/></expr></select><where><value val="4477"/></where>"#,
            "U,password.example.net,ltehss,4477",
        ] {
            assert_eq!(masked(request), request);
        }
    }
}
