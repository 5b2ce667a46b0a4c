//! The state that all interfaces to the `portability` registry share.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use dialbook_domain::portability::{Settings, tables};
use dialbook_engine::{Handle, Unwritable};
use parking_lot::Mutex;

use crate::base::{Live, Switch};
use crate::registries::write_lock::WriteLock;
use tokio_util::sync::CancellationToken;

pub struct Portability {
    pub settings: Live<Settings>,
    pub lock: Arc<WriteLock>,
    pub provisioning: Switch,
    pub engine: Handle,
    /// A lone server has been told to be a standby. In a cluster, the engine knows the side.
    is_switched_off: AtomicBool,
    /// The connections that a switchover closes, by id.
    watchers: Mutex<BTreeMap<u64, CancellationToken>>,
}

impl Portability {
    pub fn new(engine: &Handle, settings: Settings, is_provisioning: bool) -> Self {
        prepare_for(&settings, engine);
        Self {
            settings: Live::new(settings),
            lock: Arc::default(),
            provisioning: Switch::new(is_provisioning),
            engine: engine.clone(),
            is_switched_off: false.into(),
            watchers: Mutex::default(),
        }
    }

    pub fn adopt(&self, settings: Settings) {
        prepare_for(&settings, &self.engine);
        self.settings.set(settings);
    }

    pub fn is_active(&self) -> bool {
        !self.is_switched_off() && self.engine.is_active()
    }

    #[inline]
    pub fn is_switched_off(&self) -> bool {
        self.is_switched_off.load(SeqCst)
    }

    /// For the holder of a lone server's write lock.
    pub fn switch_off(&self, is_off: bool) {
        self.is_switched_off.store(is_off, SeqCst);
        self.close_watchers();
    }

    pub fn close_on_switchover(&self, id: u64, cancellation: &CancellationToken) {
        self.watchers.lock().insert(id, cancellation.clone());
    }

    pub fn forget_watcher(&self, id: u64) {
        self.watchers.lock().remove(&id);
    }

    pub fn close_watchers(&self) {
        let watchers = std::mem::take(&mut *self.watchers.lock());
        watchers.values().for_each(CancellationToken::cancel);
    }

    /// Why the server takes no write of this registry just now.
    #[inline]
    pub fn write_restriction(&self) -> Option<Unwritable> {
        let bar = self.engine.unready().map(Unwritable::Unready).or(self.engine.write_restriction());
        bar.or(self.is_switched_off().then_some(Unwritable::Standby))
    }
}

/// Until the engine has done this, a write with an ASD locks every shard to check the limit.
fn prepare_for(settings: &Settings, engine: &Handle) {
    if settings.max_asds.is_some() {
        drop(engine.track_targets(tables::ASD_USES));
    }
}
