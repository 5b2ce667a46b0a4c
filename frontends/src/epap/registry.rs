//! What every way into the `portability` registry shares.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;

use dialbook_domain::portability::Settings;
use dialbook_engine::{Handle, Unwritable};
use parking_lot::Mutex;

use super::failure::{Code, Failure};
use super::keywords::Side;
use super::prefixes::Prefixes;
use crate::net::{Access, Closer};
use crate::write_lock::WriteLock;
use crate::{Live, Switch};

pub struct Registry {
    pub settings: Live<Settings>,
    pub lock: Arc<WriteLock>,
    pub provisioning: Switch,
    pub(super) engine: Handle,
    /// A lone server has been told to be a standby. In a cluster, the engine knows the side.
    is_switched_off: AtomicBool,
    /// The connections that a switchover closes, by id.
    watchers: Mutex<BTreeMap<u64, Closer>>,
}

impl Registry {
    pub fn new(engine: &Handle, settings: Settings, is_provisioning: bool) -> Self {
        Self {
            settings: Live::new(settings),
            lock: Arc::default(),
            provisioning: Switch::new(is_provisioning),
            engine: engine.clone(),
            is_switched_off: false.into(),
            watchers: Mutex::default(),
        }
    }

    pub(crate) fn prefixes(&self) -> Prefixes {
        Prefixes::of(&self.settings.get())
    }

    pub fn is_active(&self) -> bool {
        !self.is_switched_off() && self.engine.is_active()
    }

    pub(super) fn side(&self) -> Side {
        if self.is_active() { Side::Active } else { Side::Standby }
    }

    #[inline]
    pub(super) fn is_switched_off(&self) -> bool {
        self.is_switched_off.load(SeqCst)
    }

    /// For the holder of a lone server's write lock.
    pub(super) fn switch_to(&self, side: Side) {
        self.is_switched_off.store(side == Side::Standby, SeqCst);
        self.announce_switchover();
    }

    pub(super) fn close_on_switchover(&self, id: u64, closer: &Closer) {
        self.watchers.lock().insert(id, closer.clone());
    }

    pub(super) fn forget_watcher(&self, id: u64) {
        self.watchers.lock().remove(&id);
    }

    pub(crate) fn announce_switchover(&self) {
        let watchers = std::mem::take(&mut *self.watchers.lock());
        watchers.values().for_each(Closer::close);
    }

    #[inline]
    pub(super) fn check_writable(&self, access: Access) -> Result<(), Failure> {
        match self.engine.unready().map(Unwritable::Unready).or(self.engine.bar()) {
            _ if access == Access::Read || !self.provisioning.is_on() => Err(Code::NoWritePermission.into()),
            Some(why) => Err(why.into()),
            None if self.is_switched_off() => Err(Code::StandbySide.into()),
            None => Ok(()),
        }
    }
}
