//! Taking the parts of a file to the shards, from a worker's thread.

use dialbook_engine::{Error, Unwritable};

use super::workers::rest;
use crate::Registries;
use crate::files::{self, Delivery, FailedLine, Loaded, Manner, Options, Outcome, Part};
use crate::jobs::Job;
use crate::net::{Access, Closer};

/// Why the server would refuse every line just now. A file is not to be spent on that.
pub fn obstacle(registries: &Registries) -> Option<&'static str> {
    let Registries { engine, portability, .. } = registries;
    let unwritable =
        engine.bar().or(engine.disk_trouble()).or((!portability.is_active()).then_some(Unwritable::Standby));
    unwritable.map(Unwritable::reason).or((!portability.provisioning.is_on()).then_some("Provisioning is off"))
}

pub struct Loading<'a> {
    pub registries: &'a Registries,
    /// The file's.
    pub options: Options,
    /// For the command log.
    pub origin: &'a str,
    pub stop: &'a Closer,
}

impl Loading<'_> {
    /// Returns once the lines that stand are durable.
    pub fn load(&self, part: &Part, manner: Manner) -> Loaded {
        let (registries, options) = (self.registries.clone(), part.options(self.options));
        if let Some(pause) = files::congestion_pause(&registries.gauges) {
            rest(self.stop, pause);
        }
        let is_bookmarked = matches!(manner, Manner::Bookmarked(_));
        let is_dry_run = matches!(manner, Manner::DryRun(_));
        let (text, sender, gauges) = (part.batch.text.clone(), self.stop.clone(), registries.gauges.clone());
        let batch = Delivery { text, access: Access::Write, holds_lock: false, sender, gauges, manner };
        let load = self.registries.engine.spawn(0, async move |shard| options.import(&shard, &registries, batch).await);
        let loaded = pollster::block_on(load)?;
        if is_bookmarked && loaded.as_ref().is_ok_and(|report| report.bookmark.is_none()) {
            return loaded;
        } else if !is_bookmarked && self.stop.is_closing() {
            // The report would count lines that were passed over.
            return Err(Error::Stopped.into());
        } else if !is_dry_run {
            files::note_changes(self.origin, &part.batch.text, &loaded);
        }
        loaded
    }
}

pub fn tell_failures(job: &Job, outcome: &Outcome) {
    outcome.failures.iter().for_each(|FailedLine { line, text, cause }| job.fail_line(*line, text, cause));
}
