//! CDATA sections can't nest, so a client that sends its request as one escapes the delimiters of those inside it.

use std::borrow::Cow;
use std::sync::LazyLock;

use memchr::memmem::Finder;

const OPENING: &str = "<![CDATA[";
const CLOSING: &str = "]]>";
const DISGUISED_OPENING: &str = "&lt;![CDATA[";
const DISGUISED_CLOSING: &str = "]]&gt;";

static ELEMENT: LazyLock<Finder<'static>> = LazyLock::new(|| Finder::new("<cdata>"));

/// Restores the marks that open and close a `<cdata>` element. Anywhere else they are text.
pub fn restore(request: &str) -> Cow<'_, str> {
    let (mut restored, mut copied, mut rest) = (String::new(), 0, request);
    while let Some(at) = ELEMENT.find(rest.as_bytes()) {
        rest = rest[at + "<cdata>".len()..].trim_ascii_start();
        if rest.starts_with(OPENING) {
            rest = rest.split_once(CLOSING).map_or("", |(_, after)| after);
        } else if let Some(inside) = rest.strip_prefix(DISGUISED_OPENING) {
            let Some((content, after)) = split_at_closing(inside) else { break };
            restored.extend([&request[copied..request.len() - rest.len()], OPENING, content, CLOSING]);
            (copied, rest) = (request.len() - after.len(), after);
        }
    }
    if copied == 0 { Cow::Borrowed(request) } else { Cow::Owned(restored + &request[copied..]) }
}

fn split_at_closing(text: &str) -> Option<(&str, &str)> {
    let mut splits = text.match_indices(DISGUISED_CLOSING).map(|(at, mark)| (&text[..at], &text[at + mark.len()..]));
    splits.find(|(_, after)| after.trim_ascii_start().starts_with("</cdata>"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_marks_of_a_cdata_element_are_restored() {
        assert_eq!(
            restore("<cdata> &lt;![CDATA[a]]&gt;b]]&gt; </cdata>]]&gt;<cdata>&lt;![CDATA[c]]&gt;</cdata>"),
            "<cdata> <![CDATA[a]]&gt;b]]> </cdata>]]&gt;<cdata><![CDATA[c]]></cdata>"
        );
        for unchanged in
            ["<cdata><![CDATA[<cdata>&lt;![CDATA[a]]&gt;</cdata>]]></cdata>", "<cdata>&lt;![CDATA[a</cdata>"]
        {
            assert_eq!(restore(unchanged), unchanged);
        }
    }
}
