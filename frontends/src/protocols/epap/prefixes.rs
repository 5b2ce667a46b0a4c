//! Number prefixes: digits that clients leave out of DNs and IMSIs.

use dialbook_domain::Digits;
use dialbook_domain::portability::Settings;

use crate::codecs::pdbi::Value;

/// Marks a number that is given whole.
pub const WHOLE: u8 = b'#';

#[derive(Clone, Copy, Default)]
pub struct Prefixes {
    pub dn: Prefix,
    pub imsi: Prefix,
}

impl Prefixes {
    #[inline]
    pub fn of(settings: &Settings) -> Self {
        Self { dn: Prefix(settings.dn_prefix), imsi: Prefix(settings.imsi_prefix) }
    }
}

#[derive(Clone, Copy, Default)]
pub struct Prefix(pub Option<Digits>);

impl Prefix {
    /// The whole number that a client means.
    #[inline]
    pub fn expand(self, text: &[u8]) -> Option<Digits> {
        match (text, self.0) {
            ([WHOLE, whole @ ..], _) | (whole, None) => Digits::parse(whole),
            (rest, Some(prefix)) => prefix.join(Digits::parse(rest)?),
        }
    }

    /// A whole number as a client sees it.
    #[inline]
    pub fn shorten(self, whole: Digits) -> impl Value {
        match self.0.map(|prefix| whole.strip_prefix(prefix)) {
            None => Shortened { digits: whole, is_marked: false },
            Some(rest) => Shortened { digits: rest.unwrap_or(whole), is_marked: rest.is_none() },
        }
    }
}

struct Shortened {
    digits: Digits,
    is_marked: bool,
}

impl Value for Shortened {
    #[inline]
    fn write_to(self, out: &mut Vec<u8>) {
        if self.is_marked {
            out.push(WHOLE);
        }
        self.digits.write_to(out);
    }
}
