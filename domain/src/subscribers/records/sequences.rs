//! How often a profile and each of its documents has changed, counted as Diameter Sh does (TS 29.328, 6.1.2.1).

use dialbook_engine::varint;

use super::{Fields, Name, Value};
use crate::codec::Codec;

/// New data has the number 0, which is not stored.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sequences {
    profile: u16,
    /// In order of name.
    documents: Vec<(Name, u16)>,
}

/// After 65,535 comes 1, as 0 stands for new data.
pub fn next_sequence(number: u16) -> u16 {
    number % u16::MAX + 1
}

impl Sequences {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The sequence number of a document, or with `None` that of the profile.
    pub fn get(&self, document: Option<&Name>) -> u16 {
        let of_document = |name| self.documents.iter().find(|(own, _)| own == name).map_or(0, |(_, number)| *number);
        document.map_or(self.profile, of_document)
    }

    pub fn set(&mut self, document: Option<&Name>, number: u16) {
        let Some(name) = document else { return self.profile = number };
        self.documents.retain(|(own, _)| own != name);
        if number > 0 {
            self.documents.insert(self.documents.partition_point(|(own, _)| own < name), (name.clone(), number));
        }
    }

    /// Increments the sequence number of each part that differs. A subscriber's keys are part of its profile.
    pub fn advance(&mut self, old: &Fields, new: &Fields, have_keys_changed: bool) {
        let [old_profile, new_profile] = [old, new].map(|all| all.0.iter().filter(|(_, value)| !value.is_document()));
        if have_keys_changed || !old_profile.eq(new_profile) {
            self.profile = next_sequence(self.profile);
        }
        for (name, value) in old.0.iter().filter(|(_, value)| value.is_document()) {
            match new.get(name) {
                None => self.set(Some(name), 0),
                Some(now) if now != value => self.set(Some(name), next_sequence(self.get(Some(name)))),
                Some(_) => {}
            }
        }
    }
}

impl Value {
    pub fn is_document(&self) -> bool {
        matches!(self, Self::Rows(_) | Self::Verbatim(_))
    }
}

impl Codec for Sequences {
    fn encode(&self, out: &mut Vec<u8>) {
        let mut bytes = Vec::new();
        u64::from(self.profile).encode(&mut bytes);
        for (name, number) in &self.documents {
            name.encode_with(0, 0, &mut bytes);
            u64::from(*number).encode(&mut bytes);
        }
        varint::put_bytes(out, &bytes);
    }

    fn decode(input: &mut &[u8]) -> Option<Self> {
        let number = |bytes: &mut &[u8]| u16::try_from(u64::decode(bytes)?).ok();
        let mut bytes = varint::take_bytes(input)?;
        let mut sequences = Self { profile: number(&mut bytes)?, documents: Vec::new() };
        while !bytes.is_empty() {
            sequences.documents.push((Name::decode_with(0, &mut bytes)?.0, number(&mut bytes)?));
        }
        Some(sequences)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_wrap_to_one() {
        assert_eq!([0, 1, 65_534, 65_535].map(next_sequence), [1, 2, 65_535, 1]);
    }

    #[test]
    fn only_the_part_that_changed_moves_and_a_deleted_document_starts_again() {
        let (tier, quota) = (Name::Tagged(16), Name::Tagged(18));
        let fields = |text: &str, document: Option<&str>| {
            let document = document.map(|text| (quota.clone(), Value::Verbatim(text.into())));
            Fields([(tier.clone(), Value::Text(text.into()))].into_iter().chain(document).collect())
        };
        let (mut sequences, mut old) = (Sequences::default(), fields("a", None));
        for (new, expected) in [
            (fields("a", Some("x")), (0, 0)),
            (fields("a", Some("y")), (0, 1)),
            (fields("b", Some("y")), (1, 1)),
            (fields("b", Some("y")), (1, 1)),
            (fields("b", None), (1, 0)),
        ] {
            sequences.advance(&old, &new, false);
            assert_eq!((sequences.get(None), sequences.get(Some(&quota))), expected);
            old = new;
        }
    }
}
