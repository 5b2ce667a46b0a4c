//! A number by which the nodes of a cluster compare their schemas.

use std::ops::RangeInclusive;

use super::{FieldSpec, Layout, ProfileHolder, Schema, ValueType};

impl Schema {
    /// Hashes the schema's meaning, and not how its file is written. Nodes of different releases compare fingerprints,
    /// so that of a given schema must never change.
    pub fn fingerprint(&self) -> u64 {
        let mut hash = Fnv(0xcbf2_9ce4_8422_2325);
        for profile in ProfileHolder::ALL.map(|holder| self.profile(holder)) {
            hash.optional(profile.service_indication.as_deref()).fields(&profile.fields);
            hash.number(profile.documents.len() as u64);
            for document in &profile.documents {
                hash.text(&document.name).optional(document.entity.as_deref());
                hash.optional(document.service_indication.as_deref());
                hash.number(document.is_opaque.into()).number(document.layout.is_some().into());
                if let Some(layout) = &document.layout {
                    hash.layout(layout);
                }
            }
        }
        self.entity_layouts.iter().for_each(|layout| hash.layout(layout));
        hash.0
    }
}

/// FNV-1a. Every list and text goes in with its length, so no two schemas are the same bytes.
struct Fnv(u64);

impl Fnv {
    fn bytes(&mut self, bytes: &[u8]) -> &mut Self {
        self.0 = bytes.iter().fold(self.0, |hash, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3));
        self
    }

    fn number(&mut self, number: u64) -> &mut Self {
        self.bytes(&number.to_le_bytes())
    }

    fn text(&mut self, text: &str) -> &mut Self {
        self.number(text.len() as u64).bytes(text.as_bytes())
    }

    fn optional(&mut self, text: Option<&str>) -> &mut Self {
        self.number(text.is_some().into()).text(text.unwrap_or_default())
    }

    fn range(&mut self, range: &RangeInclusive<i64>) -> &mut Self {
        self.bytes(&range.start().to_le_bytes()).bytes(&range.end().to_le_bytes())
    }

    fn layout(&mut self, layout: &Layout) {
        self.number(layout.shape as u64).text(&layout.root).optional(layout.version.as_deref());
        self.optional(layout.row.as_deref()).fields(&layout.fields);
    }

    fn fields(&mut self, fields: &[FieldSpec]) {
        self.number(fields.len() as u64);
        for field in fields {
            self.text(&field.name).value_type(&field.value_type);
            self.bytes(&[field.is_list, field.is_required, field.is_updatable].map(u8::from));
            self.optional(field.default.as_deref()).optional(field.reset.as_deref());
            self.number(field.applies_to.iter().fold(0, |set, &kind| set | 1 << kind as u8));
        }
    }

    fn value_type(&mut self, value_type: &ValueType) -> &mut Self {
        match value_type {
            ValueType::Text(lengths) => self.text("text").range(lengths),
            ValueType::Ascii(lengths) => self.text("ascii").range(lengths),
            ValueType::Digits(lengths) => self.text("digits").range(lengths),
            ValueType::Hex(lengths) => self.text("hex").range(lengths),
            ValueType::Integer(range) => self.text("integer").range(range),
            ValueType::Timestamp => self.text("timestamp"),
            ValueType::Choice(choices) => {
                choices.iter().fold(self.text("choice").number(choices.len() as u64), |hash, it| hash.text(it))
            }
            ValueType::Reference(kind) => self.text("reference").number(*kind as u64),
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_depends_on_the_meaning_and_not_on_the_syntax() {
        let of = |extension: &str| Schema::new(extension, &[]).unwrap().fingerprint();
        assert_eq!(of("[subscriber.fields]\nHue = {}"), of("# Ours\nsubscriber.fields.Hue.type = 'text'"));
        let different = [
            "",
            "subscriber.fields.Hue = {}",
            "subscriber.fields.Hue = { list = true }",
            "subscriber.fields.Hue = { max = 9 }",
            "subscriber.fields.Hue = { default = 'red' }",
            "subscriber.documents.Hue = {}",
            "pool.fields.Hue = {}",
            "layouts.quota.fields.hue = {}",
            "layouts.grn.fields.hue = {}",
        ];
        let opaque = Schema::new("", &["State".into()]).unwrap().fingerprint();
        assert_eq!(BTreeSet::from_iter(different.map(of).into_iter().chain([opaque])).len(), different.len() + 1);
    }
}
