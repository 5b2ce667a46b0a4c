//! The import offsets, as this thread last saw or left them.

use std::collections::HashMap;

use dialbook_domain::import_offsets::{self, CompareAndSet, ImportOffset};
use dialbook_engine::Handle;

use super::attempt::AttemptError;
use crate::base::Dependency;

pub struct OffsetStore<'a> {
    engine: &'a Handle,
    import_offsets: HashMap<String, ImportOffset>,
}

impl<'a> OffsetStore<'a> {
    pub fn read(engine: &'a Handle) -> Result<Self, AttemptError> {
        let snapshot = pollster::block_on(engine.durable_snapshot(vec![import_offsets::TABLE]))?;
        let import_offsets = import_offsets::all(&snapshot).map(|(name, it)| (name.into(), it)).collect();
        Ok(Self { engine, import_offsets })
    }

    pub fn get(&self, name: &str) -> Option<&ImportOffset> {
        self.import_offsets.get(name)
    }

    /// An unfinished one is kept even so. Its file may be in another node's folder, or may come back.
    pub fn forget_finished(&mut self, is_gone: impl Fn(&str) -> bool) -> Result<(), AttemptError> {
        let finished = self.import_offsets.iter().filter(|(name, offset)| offset.is_finished && is_gone(name));
        Vec::from_iter(finished.map(|(name, _)| name.clone())).iter().try_for_each(|name| self.store(name, None))
    }

    /// Returns once it is durable.
    pub fn store(&mut self, name: &str, offset: Option<ImportOffset>) -> Result<(), AttemptError> {
        let procedure = CompareAndSet { name: name.into(), from: self.get(name).cloned(), to: offset.clone() };
        let is_moved = self.engine.spawn(0, async |shard| Dependency::execute_durably(&shard, procedure, &()).await);
        if !pollster::block_on(is_moved)?.flatten().map_err(dialbook_engine::Error::from)? {
            return Err(AttemptError::TAKEN_OVER);
        }
        self.remember(name, offset);
        Ok(())
    }

    /// For one that was stored together with lines.
    pub fn remember(&mut self, name: &str, offset: Option<ImportOffset>) {
        match offset {
            Some(offset) => self.import_offsets.insert(name.into(), offset),
            None => self.import_offsets.remove(name),
        };
    }
}
