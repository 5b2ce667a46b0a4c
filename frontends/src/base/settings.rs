//! Reading parts of the settings file, with errors that name the whole dotted key.

use std::collections::BTreeSet;
use std::time::Duration;

use serde::de::{DeserializeOwned, Error};
use serde::{Deserialize, Deserializer};
use serde_aux::serde_introspection::serde_introspect;
use toml::{Table, Value};

/// A section whose keys belong to several structs, such as a listener's and its protocol's. Each skips the others'.
pub struct Section {
    name: String,
    table: Table,
    known: Vec<&'static str>,
    /// The keys that every struct so far has skipped.
    ignored: BTreeSet<String>,
}

impl Section {
    pub fn new(name: &str, table: Table) -> Self {
        Self { name: name.into(), known: Vec::new(), ignored: table.keys().cloned().collect(), table }
    }

    pub fn read<T: DeserializeOwned>(&mut self) -> Result<T, String> {
        let mut ignored = BTreeSet::new();
        let mut note = |path: serde_ignored::Path<'_>| _ = ignored.insert(path.to_string());
        let value = decode(&self.name, serde_ignored::Deserializer::new(Value::from(self.table.clone()), &mut note))?;
        self.ignored.retain(|key| ignored.contains(key));
        self.known.extend(serde_introspect::<T>());
        Ok(value)
    }

    /// Fails if a key belongs to none of the structs that have been read.
    pub fn finish(self) -> Result<(), String> {
        self.ignored.first().map_or(Ok(()), |key| Err(unknown(&format!("{}.{key}", self.name), self.known)))
    }
}

/// For a value that one type has to itself.
pub fn read<T: DeserializeOwned>(key: &str, value: Value) -> Result<T, String> {
    decode(key, value)
}

fn decode<'de, T: Deserialize<'de>>(
    key: &str,
    value: impl Deserializer<'de, Error = toml::de::Error>,
) -> Result<T, String> {
    serde_path_to_error::deserialize(value).map_err(|error| {
        let whole_key = format!("{key}.{}", error.path()).replace(".[", "[");
        let (whole_key, message) = (whole_key.trim_end_matches('.'), error.inner().message());
        if message.starts_with("unknown field") {
            let expected = message.rsplit_once("`, expected ").map_or("", |(_, expected)| expected);
            return unknown(whole_key, expected.split('`').skip(1).step_by(2).collect());
        }
        format!("{}: {}", whole_key.escape_debug(), one_line(message))
    })
}

fn unknown(key: &str, known: Vec<&str>) -> String {
    format!("there is no setting {}; there are {}", key.escape_debug(), known.join(", "))
}

pub fn one_line(message: &str) -> String {
    message.lines().collect::<Vec<_>>().join("; ")
}

/// For a protocol that has no settings of its own.
#[derive(Clone, Deserialize)]
pub struct NoSettings {}

/// Reads a protocol's setting that is a time in whole seconds.
pub fn seconds<'de, D: Deserializer<'de>>(input: D) -> Result<Duration, D::Error> {
    u32::deserialize(input).map(|seconds| Duration::from_secs(seconds.into()))
}

/// Reads a protocol's setting that is a count with these limits.
pub fn within<'de, D: Deserializer<'de>, const MIN: usize, const MAX: usize>(input: D) -> Result<usize, D::Error> {
    let count = i64::deserialize(input)?;
    let allowed = usize::try_from(count).ok().filter(|count| (MIN..=MAX).contains(count));
    allowed.ok_or_else(|| D::Error::custom(format!("{count} is not between {MIN} and {MAX}")))
}
