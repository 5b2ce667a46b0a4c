//! The keys by which a request names its subscriber.

use arrayvec::ArrayString;
use dialbook_domain::subscribers::{Key, KeyKind};
use smallvec::SmallVec;

use crate::protocols::diameter::dictionary::{Code, avp};
use crate::protocols::diameter::error::RequestError;
use crate::protocols::diameter::message::{Avp, Avps};
use crate::protocols::diameter::request::Request;

pub type Identities = SmallVec<[Key; 2]>;

/// The realms whose user part is an IMSI (TS 23.003, 13.3 and 19.3).
const IMSI_REALMS: &str = ".3gppnetwork.org";

/// A text that could be no subscriber's key names nobody, and is left out.
#[inline]
pub fn read(request: &Request<'_>) -> Result<Identities, RequestError> {
    let (mut keys, mut is_named) = (Identities::new(), request.user_name.is_some());
    for member in request.user_identities.iter().flat_map(|group| Avps(group)) {
        let member = member.map_err(RequestError::bad_length)?;
        keys.extend(match member.id {
            avp::MSISDN => msisdn(member)?,
            avp::PUBLIC_IDENTITY | avp::EXTERNAL_IDENTIFIER => str::from_utf8(member.data).ok().and_then(public),
            _ => continue,
        });
        is_named = true;
    }
    keys.extend(request.user_name.and_then(|name| private(str::from_utf8(name).ok()?)));
    match is_named {
        false => Err(RequestError::missing(avp::USER_IDENTITY)),
        true if keys.is_empty() => {
            Err(RequestError::new(Code::USER_UNKNOWN, "No identity is an MSISDN, an IMSI or an NAI"))
        }
        true => Ok(keys),
    }
}

/// Two digits to a byte, the first in the low half, and 15 to fill the last.
#[inline]
fn msisdn(avp: Avp<'_>) -> Result<Option<Key>, RequestError> {
    let mut digits = ArrayString::<16>::new();
    for (at, nibble) in avp.data.iter().flat_map(|byte| [byte & 0xf, byte >> 4]).enumerate() {
        let is_filler = nibble == 0xf && at + 1 == 2 * avp.data.len();
        if !is_filler && (nibble > 9 || digits.try_push(char::from(b'0' + nibble)).is_err()) {
            return Err(RequestError::about(avp, Code::INVALID_AVP_VALUE, "An MSISDN is up to 15 digits in TBCD"));
        }
    }
    Ok(KeyKind::Msisdn.parse(&digits).ok())
}

fn public(uri: &str) -> Option<Key> {
    let (scheme, rest) = uri.split_once(':').unwrap_or(("", uri));
    let address = rest.split(';').next()?;
    let user = rest.split([';', '@']).next()?;
    if scheme.eq_ignore_ascii_case("tel") || user.starts_with('+') || rest.contains(";user=phone") {
        let digits: String = user.chars().filter(|character| !"+-.()".contains(*character)).collect();
        return KeyKind::Msisdn.parse(&digits).ok();
    }
    private(address)
}

#[inline]
fn private(name: &str) -> Option<Key> {
    let user = name.split_once('@').filter(|(_, realm)| realm.ends_with(IMSI_REALMS)).map_or(name, |(user, _)| user);
    KeyKind::Imsi.parse(user).or_else(|_| KeyKind::Nai.parse(name)).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uri_names_the_kind_of_key_that_it_spells() {
        for (uri, kind, text) in [
            ("tel:+44-7700-900123;phone-context=x", KeyKind::Msisdn, "447700900123"),
            ("sip:+447700900123@example.net", KeyKind::Msisdn, "447700900123"),
            ("sip:447700900123@example.net;user=phone", KeyKind::Msisdn, "447700900123"),
            ("sip:001010000000001@ims.mnc001.mcc001.3gppnetwork.org", KeyKind::Imsi, "001010000000001"),
            ("sip:001010000000001@example.net", KeyKind::Nai, "001010000000001@example.net"),
            ("sips:ada@example.net;transport=tcp", KeyKind::Nai, "ada@example.net"),
            ("ada@example.net", KeyKind::Nai, "ada@example.net"),
        ] {
            assert_eq!(public(uri), kind.parse(text).ok(), "{uri}");
        }
        assert_eq!(public("tel:voicemail"), None);
    }
}
