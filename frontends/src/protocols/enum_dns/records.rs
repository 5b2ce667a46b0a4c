//! The data of NAPTR records (RFC 3403).

use dialbook_domain::Digits;
use dialbook_domain::network::Naptr;

use crate::codecs::dns_name::Name;

/// Order 10, preference 100, the flag `u` and the service of RFC 4769.
const TELEPHONE_HEAD: &[u8] = b"\0\x0a\0\x64\x01u\x0cE2U+pstn:tel";

/// A `tel` URI that says, as RFC 4694 has it, that portability has been looked up.
#[inline]
pub fn telephone(out: &mut Vec<u8>, number: Digits, rn: Option<Digits>, rn_context: Option<&str>) {
    out.extend_from_slice(TELEPHONE_HEAD);
    let start = out.len();
    out.extend_from_slice(b"\0!^.*$!tel:+");
    number.write_to(out);
    out.extend_from_slice(b";npdi");
    if let Some(rn) = rn {
        out.extend_from_slice(if rn_context.is_some() { b";rn=" } else { b";rn=+" });
        rn.write_to(out);
        if let Some(context) = rn_context {
            out.extend_from_slice(b";rn-context=");
            out.extend_from_slice(context.as_bytes());
        }
    }
    out[start] = (out.len() - start) as u8;
    out.extend_from_slice(b"!\0");
}

/// A provisioned NAPTR that DNS can carry. Provisioning takes any text, and one bad record spoils a whole answer.
pub struct Checked<'a> {
    numbers: [u16; 2],
    /// The flags, the service and the expression.
    texts: [&'a str; 3],
    replacement: Name,
}

impl<'a> Checked<'a> {
    /// A record has an expression or a replacement, never both. UDR's examples have the two in each other's place.
    pub fn new(Naptr { order, preference, flags, service, regex, domain }: Naptr<'a>) -> Option<Self> {
        let expression = [regex, domain].into_iter().find(|text| is_substitution(text));
        let replacement = Name::parse(if expression.is_some() { "." } else { domain })?;
        let texts = [flags, service, expression.unwrap_or("")];
        let fits = texts.iter().all(|text| text.len() <= u8::MAX.into());
        let is_whole = expression.is_some() || regex.is_empty() || replacement.wire().len() > 1;
        let are_flags = flags.bytes().all(|flag| flag.is_ascii_alphanumeric());
        (fits && is_whole && are_flags).then_some(Self { numbers: [order, preference], texts, replacement })
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.numbers.map(u16::to_be_bytes).as_flattened());
        for text in self.texts {
            out.push(text.len() as u8);
            out.extend_from_slice(text.as_bytes());
        }
        out.extend_from_slice(self.replacement.wire());
    }
}

/// Whether the text has the outline of RFC 3402's `!pattern!replacement!i`, with any delimiter that it allows.
fn is_substitution(text: &str) -> bool {
    let mut bytes = text.bytes();
    let Some(delimiter) = bytes.next().filter(|first| first.is_ascii_punctuation() && *first != b'\\') else {
        return false;
    };
    let mut unescaped = 1;
    while unescaped < 3 {
        match bytes.next() {
            None => return false,
            Some(b'\\') => _ = bytes.next(),
            Some(byte) => unescaped += usize::from(byte == delimiter),
        }
    }
    bytes.all(|flag| flag == b'i')
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_substitution_has_three_delimiters() {
        for good in ["!^.*$!sip:a@b!", r"/^\+(.*)$/tel:\1\/x/i", "!a!!"] {
            assert!(is_substitution(good), "{good}");
        }
        for bad in ["", "gw.example.com", "!a!b", r"!a!b\!", "!a!b!c!", "1a1b1"] {
            assert!(!is_substitution(bad), "{bad}");
        }
    }
}
