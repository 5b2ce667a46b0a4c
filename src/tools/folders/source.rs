//! A backup or a stopped server's folder, opened to be read and nothing else.

use std::path::Path;
use std::sync::Arc;

use anyhow::{Result, bail};
use dialbook_engine::offline::{self, Error, ReadOnlyDisk, Verification};
use dialbook_engine::{Level, Schema, Store};

pub struct Source {
    disk: ReadOnlyDisk,
    schema: Arc<Schema>,
}

impl Source {
    pub fn open(path: &Path) -> Result<Self> {
        let disk = match ReadOnlyDisk::lock(path) {
            Err(Error::InUse(_)) => bail!("{} is in use; stop its server, or take a backup of it", path.display()),
            disk => disk?,
        };
        Ok(Self { disk, schema: Arc::new(dialbook_domain::schema()) })
    }

    pub fn verify(&self) -> Result<Verification> {
        Ok(offline::verify(&self.disk, &self.schema)?)
    }

    pub fn rebuild(&self, level: Level) -> Result<Store> {
        Ok(offline::rebuild(&self.disk, &self.schema, level)?)
    }
}

/// Such as `levels 0 to 7 and level 9 can be restored`.
pub fn reach(verification: &Verification) -> String {
    let ranges = verification.reachable.iter().map(|range| levels(*range.start(), *range.end()));
    match Vec::from_iter(ranges).join(" and ") {
        none if none.is_empty() => "no level can be restored".into(),
        some => format!("{some} can be restored"),
    }
}

pub fn levels(first: Level, last: Level) -> String {
    if first == last { format!("level {first}") } else { format!("levels {first} to {last}") }
}
