//! The members of a pool, in the two forms that replies list them in.

use dialbook_domain::subscribers::{Key, KeyKind};

use super::view::{joined, keys_of};
use crate::codecs::documents;
use crate::codecs::xml::Writer;

/// The most keys of each kind that R9.x lists for a member.
const LEGACY_COLUMNS: [(KeyKind, usize); 4] =
    [(KeyKind::Msisdn, 3), (KeyKind::Imsi, 3), (KeyKind::Nai, 3), (KeyKind::AccountId, 1)];

/// `mark` keeps a place for more members.
pub fn document(members: &[Vec<Key>], only: Option<KeyKind>, instance: Option<u64>, mark: &str) -> String {
    documents::declared(|xml| {
        xml.start("members");
        members.iter().for_each(|keys| write_member(xml, keys, only, instance));
        xml.text(mark).end("members");
    })
}

/// With `only`, a member that has no key of that kind is left out.
pub fn write_member(xml: &mut Writer<'_>, keys: &[Key], only: Option<KeyKind>, instance: Option<u64>) {
    let mut shown = keys.iter().filter(|key| only.is_none_or(|kind| key.kind() == kind)).peekable();
    if shown.peek().is_some() {
        xml.start("member");
        if let Some(instance) = instance {
            xml.leaf("udrId", itoa::Buffer::new().format(instance));
        }
        for key in shown {
            xml.start("id").leaf("name", key.kind().name()).leaf("value", &key.to_string()).end("id");
        }
        xml.end("member");
    }
}

/// R9.x's row. Its first value is an identity that UDR never had.
pub fn write_legacy_row(xml: &mut Writer<'_>, keys: &[Key]) {
    xml.start("row").start("rv").end("rv");
    for (kind, most) in LEGACY_COLUMNS {
        xml.start("rv");
        if let Some(values) = joined(keys_of(keys, kind).take(most)) {
            xml.text(&values);
        }
        xml.end("rv");
    }
    xml.end("row");
}
