//! The members of a pool, in the two forms that replies list them in.

use dialbook_domain::subscribers::{Key, KeyKind};

use super::view::{joined, keys_of};
use crate::udr::documents;
use crate::xml::Writer;

/// With `only`, a member that has no key of that kind is left out.
pub fn document(members: &[Vec<Key>], only: Option<KeyKind>, instance: Option<u64>) -> String {
    let is_shown = |key: &&Key| only.is_none_or(|kind| key.kind() == kind);
    documents::declared(|xml| {
        xml.start("members");
        for keys in members.iter().filter(|keys| keys.iter().any(|key| is_shown(&key))) {
            xml.start("member");
            if let Some(instance) = instance {
                xml.leaf("udrId", &instance.to_string());
            }
            for key in keys.iter().filter(is_shown) {
                xml.start("id").leaf("name", key.kind().name()).leaf("value", &key.to_string()).end("id");
            }
            xml.end("member");
        }
        xml.text("").end("members");
    })
}

/// R9.x's row. Its first value is an identity that UDR never had.
pub fn write_legacy_row(xml: &mut Writer<'_>, keys: &[Key]) {
    xml.start("row").start("rv").end("rv");
    for kind in [KeyKind::Msisdn, KeyKind::Imsi, KeyKind::Nai, KeyKind::AccountId] {
        xml.start("rv");
        if let Some(values) = joined(keys_of(keys, kind)) {
            xml.text(&values);
        }
        xml.end("rv");
    }
    xml.end("row");
}
