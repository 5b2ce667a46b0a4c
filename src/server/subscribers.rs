//! Reading the schema of the `subscribers` registry, and holding it against what is stored.

use std::path::Path;

use anyhow::{Context, Result};
use dialbook_domain::subscribers::{Setup, snapshot, tables};
use dialbook_engine::Handle;
use dialbook_frontends::base::read_text;

use super::settings::Settings;

/// A relative path to the schema starts from the folder of the settings file.
pub fn setup(settings: &Settings, settings_file: Option<&Path>) -> Result<Setup> {
    let new = |extension: &str| Setup::new(&settings.subscribers, settings.pool_network.clone(), extension);
    let Some(path) = &settings.subscribers.schema else { return Ok(new("")?) };
    let path = settings_file.and_then(Path::parent).unwrap_or(Path::new("")).join(path);
    let extension = read_text(&path).with_context(|| format!("subscribers.schema: cannot read {}", path.display()))?;
    new(&extension).with_context(|| format!("the schema {}", path.display()))
}

pub async fn check_stored(engine: &Handle, setup: &Setup) -> Result<()> {
    let stored = engine.stored_snapshot(tables::ALL.to_vec()).await?;
    Ok(snapshot::check_readable(&stored, setup.schema)?)
}
