//! `[watched_folder]` and `[[scheduled_exports]]`.

use std::fs;
use std::path::Path;

use super::exports::Plan;
use super::watched::Folder;

#[derive(Clone)]
pub struct Settings {
    pub watched_folder: Option<Folder>,
    pub scheduled_exports: Vec<Plan>,
}

impl Settings {
    /// Checks them, and makes relative paths start from `base`.
    pub fn complete(&mut self, base: &Path) -> Result<(), String> {
        self.watched_folder.iter_mut().for_each(|watched| watched.path = base.join(&watched.path));
        self.scheduled_exports.iter_mut().for_each(|plan| plan.folder = base.join(&plan.folder));
        self.watched_folder
            .iter()
            .try_for_each(Folder::check)
            .map_err(|why| format!("watched_folder.format: {why}"))?;
        for (at, plan) in self.scheduled_exports.iter().enumerate() {
            let with_key = |why: &str| format!("scheduled_exports[{at}]: {why}");
            plan.check().map_err(|why| with_key(&why))?;
            if self.watched_folder.as_ref().is_some_and(|watched| is_same(&watched.path, &plan.folder)) {
                return Err(with_key("its folder is the watched one, so each export would be imported"));
            }
            let is_duplicate = |other: &Plan| is_same(&other.folder, &plan.folder) && other.names() == plan.names();
            if self.scheduled_exports[..at].iter().any(is_duplicate) {
                return Err(with_key("an earlier one writes files of the same names: give it another id"));
            }
        }
        let is_in_the_way = |path: &Path| path.ancestors().any(|above| above.exists() && !above.is_dir());
        match self.folders().find(|(_, path)| is_in_the_way(path)) {
            Some((key, path)) => Err(format!("{key}: {} cannot be a folder", path.display())),
            None => Ok(()),
        }
    }

    pub fn make_folders(&self) -> Result<(), String> {
        self.folders().try_for_each(|(key, path)| {
            fs::create_dir_all(path).map_err(|error| format!("{key}: cannot make {}: {error}", path.display()))
        })
    }

    fn folders(&self) -> impl Iterator<Item = (&str, &Path)> {
        let watched = self.watched_folder.iter().map(|watched| ("watched_folder.path", &*watched.path));
        watched.chain(self.scheduled_exports.iter().map(|plan| ("scheduled_exports.folder", &*plan.folder)))
    }
}

/// Either may have yet to be made.
fn is_same(one: &Path, other: &Path) -> bool {
    let whole = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path)).unwrap_or(path.into());
    whole(one) == whole(other)
}
