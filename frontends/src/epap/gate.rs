//! Requests that run outside a write transaction, as rules that respect the write lock.

use std::sync::Arc;

use dialbook_domain::portability::{Lookup, Refusal, Row, Settings, Update};
use dialbook_engine::{Footprint, Rule, Txn, Unwritable};

use super::Registry;
use crate::write_lock::LockAccess;

/// Reads and writes are one type, so that a pipeline of both is one run.
pub enum Step {
    Update(Update),
    Lookup(Lookup),
}

pub struct Gate {
    registry: Arc<Registry>,
    pub settings: Settings,
    pub lock: LockAccess,
}

impl Gate {
    pub fn new(registry: Arc<Registry>) -> Self {
        Self { settings: Settings::clone(&registry.settings.get()), lock: LockAccess::new(&registry.lock), registry }
    }
}

impl Rule for Step {
    type Context = Gate;
    type Output = Option<Row>;
    type Refusal = Refusal;

    #[inline]
    fn announce(&self, gate: &Gate, footprint: &mut Footprint) {
        match self {
            Self::Update(update) => update.announce(&gate.settings, footprint),
            Self::Lookup(lookup) => lookup.announce(&gate.settings, footprint),
        }
    }

    #[inline]
    fn is_admitted(&self, gate: &Gate) -> bool {
        matches!(self, Self::Lookup(_)) || gate.lock.admits_write()
    }

    #[inline]
    fn run(&self, gate: &Gate, txn: &mut Txn<'_>) -> Result<Option<Row>, Refusal> {
        match self {
            Self::Update(_) if gate.registry.is_switched_off() => Err(Unwritable::Standby.into()),
            Self::Update(update) => update.run(&gate.settings, txn).map(|()| None),
            Self::Lookup(lookup) => lookup.run(&gate.settings, txn),
        }
    }
}
