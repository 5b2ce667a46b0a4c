//! The ways in which a batch can be loaded.

use std::sync::Arc;
use std::{mem, thread};

use dialbook_domain::import_offsets::ImportOffset;
use dialbook_engine::{Draft, Error, Procedure};
use parking_lot::Mutex;

use super::{BatchReport, Format};
use crate::admission::overload::{NoMemory, RECALL_POLL, SnapshotReservation};
use crate::registries::ServerContext;

pub enum ImportMode {
    Plain,
    /// Into a private copy of the data.
    DryRun(DryRunState),
    /// As one transaction, which also updates a file's import offset.
    Resumable(OffsetUpdate),
}

/// The data as a dry run has left it so far, so that later lines meet what earlier ones would have done.
#[derive(Clone)]
pub struct DryRunState {
    pub format: Format,
    /// It is dropped as soon as its memory is needed, and the error then stays.
    copy: Arc<Mutex<Result<PrivateCopy, NoMemory>>>,
}

struct PrivateCopy {
    /// `None` only while it is being dropped.
    draft: Option<Draft>,
    memory: Arc<SnapshotReservation>,
}

impl DryRunState {
    pub async fn start(server: &ServerContext, format: Format) -> Result<Self, Error> {
        let snapshot = server.engine.durable_snapshot(format.tables.to_vec()).await?;
        let memory = Arc::new(SnapshotReservation::new("the dry run"));
        Ok(Self { format, copy: Arc::new(Mutex::new(Ok(PrivateCopy { draft: Some(Draft::new(snapshot)), memory }))) })
    }

    pub(super) fn run<P: Procedure>(
        &self,
        procedure: &P,
        context: &P::Context,
    ) -> Result<Result<P::Output, P::Error>, NoMemory> {
        let mut copy = self.copy.lock();
        let draft = copy.as_mut().map_err(|error| error.clone())?.draft.as_mut().expect("it has not been dropped");
        draft.forget_effects();
        Ok(draft.run(procedure, context))
    }

    pub(super) fn check(&self) -> Result<(), NoMemory> {
        check(&self.copy)
    }

    /// Drops the copy if its memory is needed while no batch is running. Returns then, or once it has gone.
    pub fn watch(&self) -> impl Future<Output = ()> + use<> {
        let copy = Arc::downgrade(&self.copy);
        async move {
            while copy.upgrade().is_some_and(|copy| check(&copy).is_ok()) {
                tokio::time::sleep(RECALL_POLL).await;
            }
        }
    }
}

fn check(copy: &Mutex<Result<PrivateCopy, NoMemory>>) -> Result<(), NoMemory> {
    let mut copy = copy.lock();
    let outcome = copy.as_ref().map_err(Clone::clone)?.memory.check();
    outcome.inspect_err(|error| *copy = Err(error.clone()))
}

impl Drop for PrivateCopy {
    /// Freeing a large one would hold up a shard or the listeners. If no thread starts, it is freed here.
    fn drop(&mut self) {
        let parts = (mem::take(&mut self.draft), self.memory.clone());
        _ = thread::Builder::new().name("dry-run".into()).spawn(move || drop(parts));
    }
}

pub struct OffsetUpdate {
    pub name: String,
    /// If the stored one is another, someone else has taken the file over, and nothing is loaded.
    pub expected: ImportOffset,
    /// Checked with every shard locked. If it is false, nothing is loaded either.
    pub may_proceed: Box<dyn Fn() -> bool + Send>,
    pub advance: Box<dyn Fn(&BatchReport) -> ImportOffset + Send>,
}
