//! Extending a message without breaking older nodes.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The very last field of a message, and `None` from a node of 0.1.0.
///
/// postcard has no field names, and ignores bytes after the last field that it knows. So an older node skips this
/// field, and its own messages end before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Trailing<T>(pub Option<T>);

impl<T: Serialize> Serialize for Trailing<T> {
    fn serialize<S: Serializer>(&self, output: S) -> Result<S::Ok, S::Error> {
        match &self.0 {
            Some(value) => value.serialize(output),
            None => output.serialize_unit(),
        }
    }
}

impl<'de, T: Deserialize<'de>> Deserialize<'de> for Trailing<T> {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        Ok(Self(T::deserialize(input).ok()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type Old = Result<u64, String>;
    type New = Result<(u64, Trailing<u32>), String>;

    #[test]
    fn older_and_newer_nodes_read_each_other() {
        let old = postcard::to_stdvec(&Old::Ok(300)).unwrap();
        let new = postcard::to_stdvec(&New::Ok((300, Trailing(Some(7))))).unwrap();
        assert_eq!(postcard::from_bytes::<Old>(&new).unwrap(), Ok(300));
        assert_eq!(postcard::from_bytes::<New>(&old).unwrap(), Ok((300, Trailing(None))));
        assert_eq!(postcard::from_bytes::<New>(&new).unwrap(), Ok((300, Trailing(Some(7)))));
    }
}
