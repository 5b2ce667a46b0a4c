//! The equipment identity register: what Diameter's S13 and 5G's `n5g-eir-eic` have in common.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use dialbook_domain::network::{Directory, EquipmentCheck, EquipmentStatus};
use dialbook_domain::subscribers::Schema;
use serde::Deserialize;

use crate::telemetry::eir_log::{Log, LogWriter, Requester};

use crate::base::settings::within;

/// The `[eir]` settings.
#[derive(Clone, Debug, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub struct Settings {
    unknown_handsets: Status,
    log: bool,
    /// Without it, the data folder.
    pub log_folder: Option<PathBuf>,
    #[serde(deserialize_with = "within::<_, 1024, { 1 << 40 }>")]
    log_max_bytes: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { unknown_handsets: Status::Allow, log: true, log_folder: None, log_max_bytes: 128 << 20 }
    }
}

/// The answer to a check.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Allow,
    Gray,
    Block,
    Unknown,
}

pub struct Equipment {
    pub directory: Directory,
    /// A [`Status`].
    unknown_handsets: AtomicU8,
    log: Option<Arc<Log>>,
}

impl Equipment {
    /// The log is written until its writer is dropped. Without a `data_folder` there is none.
    pub fn open(
        settings: &Settings,
        schema: &'static Schema,
        data_folder: Option<&Path>,
    ) -> io::Result<(Self, Option<LogWriter>)> {
        let folder = data_folder.filter(|_| settings.log).map(|data| settings.log_folder.as_deref().unwrap_or(data));
        let writer = folder.map(|folder| LogWriter::start(folder, settings.log_max_bytes as u64)).transpose()?;
        let log = writer.as_ref().map(|writer| writer.log.clone());
        let unknown_handsets = AtomicU8::new(settings.unknown_handsets as u8);
        Ok((Self { directory: Directory::new(schema), unknown_handsets, log }, writer))
    }

    /// The log's settings stay as they were.
    pub fn adopt(&self, settings: &Settings) {
        self.unknown_handsets.store(settings.unknown_handsets as u8, Relaxed);
    }

    #[inline]
    pub fn unknown_handsets(&self) -> Status {
        [Status::Allow, Status::Gray, Status::Block, Status::Unknown][usize::from(self.unknown_handsets.load(Relaxed))]
    }

    /// The answer to a check that has found `listing`, which is logged if there is one.
    #[inline]
    pub fn conclude(
        &self,
        check: EquipmentCheck,
        listing: Option<EquipmentStatus>,
        requester: Requester<'_>,
    ) -> Status {
        let Some(listing) = listing else { return self.unknown_handsets() };
        if let Some(log) = &self.log {
            log.note(check, listing, requester);
        }
        match listing {
            EquipmentStatus::Allowed | EquipmentStatus::Overridden => Status::Allow,
            EquipmentStatus::Gray => Status::Gray,
            EquipmentStatus::Blocked | EquipmentStatus::NotOverridden => Status::Block,
        }
    }
}
