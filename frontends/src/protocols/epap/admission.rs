//! Requests about single records, as procedures that respect the write lock.

use std::sync::Arc;

use dialbook_domain::portability::{Found, Lookup, Settings, Update};
use dialbook_engine::{KeySet, Procedure, Txn, Unwritable};

use super::error::{Code, RequestError};
use crate::admission::Access;
use crate::registries::Portability;
use crate::registries::write_lock::LockAccess;

/// Reads and writes are one type, so that a pipeline of both is one batch.
pub enum Step {
    Update(Update),
    Lookup(Lookup),
}

pub struct AdmissionContext {
    registry: Arc<Portability>,
    pub settings: Settings,
    pub lock: LockAccess,
}

impl AdmissionContext {
    pub fn new(registry: Arc<Portability>) -> Self {
        Self { settings: Settings::clone(&registry.settings.get()), lock: LockAccess::new(&registry.lock), registry }
    }
}

impl Procedure for Step {
    type Context = AdmissionContext;
    type Output = Found;
    type Error = RequestError;

    #[inline]
    fn declare_keys(&self, admission: &AdmissionContext, key_set: &mut KeySet) {
        match self {
            Self::Update(update) => update.declare_keys(&admission.settings, key_set),
            Self::Lookup(lookup) => lookup.declare_keys(&admission.settings, key_set),
        }
    }

    #[inline]
    fn is_admitted(&self, admission: &AdmissionContext) -> bool {
        matches!(self, Self::Lookup(_)) || admission.lock.admits_write()
    }

    #[inline(always)]
    fn run(&self, admission: &AdmissionContext, txn: &mut Txn<'_>) -> Result<Found, RequestError> {
        match self {
            Self::Update(_) if admission.registry.is_switched_off() => Err(Unwritable::Standby.into()),
            Self::Update(update) => Ok(update.run(&admission.settings, txn).map(|()| Found::Row(None))?),
            Self::Lookup(lookup) => Ok(lookup.find(&admission.settings, txn)?),
        }
    }
}

#[inline]
pub fn check_writable(registry: &Portability, access: Access) -> Result<(), RequestError> {
    if access == Access::Read || !registry.provisioning.is_on() {
        return Err(Code::NoWritePermission.into());
    }
    registry.write_restriction().map_or(Ok(()), |why| Err(why.into()))
}
