//! Requests as procedures. An engine call ends once its results are large, as a short request can read megabytes.

use std::cell::RefCell;
use std::sync::Arc;

use dialbook_domain::network::{EquipmentCheck, EquipmentStatus};
use dialbook_engine::{KeySet, Procedure, Txn};

use super::dictionary::{Code, application, avp, command};
use super::error::RequestError;
use super::message::{Header, IS_ERROR};
use super::request::{Request, required};
use super::s13;
use super::sh::request::Services;
use super::sh::{self, Found, Job};
use crate::admission::overload::{LoadState, SheddingClass};
use crate::registries::{Equipment, Subscribers};
use crate::session::SizeBudget;

pub enum Task {
    Check(EquipmentCheck),
    Sh(Job),
}

pub enum TaskOutput {
    Checked(Option<EquipmentStatus>),
    Found(Found),
}

impl Task {
    /// For a request that is not of the base protocol.
    #[inline]
    pub fn read(request: &Request<'_>, services: &Services, enrols: bool) -> Result<Self, RequestError> {
        required(request.session_id, avp::SESSION_ID)?;
        request.origin()?;
        match request.header.command {
            command::ME_IDENTITY_CHECK => s13::read(request).map(Self::Check),
            _ => sh::request::read(request, services, enrols).map(Self::Sh),
        }
    }
}

/// Whether there is such a request here.
#[inline]
pub fn check_header(header: Header) -> Result<(), RequestError> {
    match (header.application, header.command) {
        _ if header.flags & IS_ERROR != 0 => {
            Err(RequestError::new(Code::INVALID_HEADER_BITS, "A request has the E bit"))
        }
        (application::BASE, command::CAPABILITIES_EXCHANGE | command::DEVICE_WATCHDOG | command::DISCONNECT_PEER)
        | (application::SH, command::USER_DATA | command::PROFILE_UPDATE | command::SUBSCRIBE_NOTIFICATIONS)
        | (application::S13, command::ME_IDENTITY_CHECK) => Ok(()),
        (application::BASE | application::SH | application::S13, _) => {
            Err(RequestError::new(Code::COMMAND_UNSUPPORTED, "The application has no such request here"))
        }
        _ => Err(RequestError::new(Code::APPLICATION_UNSUPPORTED, "Only Sh and S13 are served")),
    }
}

/// Congestion sheds provisioning so that the network's own requests may go on. Only full memory refuses those.
pub fn admit(job: &Job, load_state: LoadState) -> Result<(), RequestError> {
    let admitted = load_state.of_memory().admit(|| SheddingClass::update(job.writes()));
    admitted.map_err(|why| RequestError::new(Code::OUT_OF_SPACE, why.reason()))
}

/// What the tasks of one engine call share.
pub struct BatchContext {
    register: Arc<Equipment>,
    subscribers: Arc<Subscribers>,
    budget: SizeBudget,
    /// What Sh's jobs have written, including discarded attempts.
    pub xml: RefCell<Vec<u8>>,
}

impl BatchContext {
    pub fn new(register: Arc<Equipment>, subscribers: Arc<Subscribers>) -> Self {
        Self { register, subscribers, budget: SizeBudget::default(), xml: RefCell::default() }
    }

    /// Readies it for the tasks from this one on, and lets go of what a large result has grown.
    #[inline]
    pub fn clear(&mut self, first: &Task) {
        self.budget = SizeBudget::starting_with(first);
        let xml = self.xml.get_mut();
        xml.clear();
        xml.shrink_to(SizeBudget::BYTES);
    }
}

impl Procedure for Task {
    type Context = BatchContext;
    type Output = TaskOutput;
    type Error = RequestError;

    #[inline]
    fn declare_keys(&self, _: &BatchContext, key_set: &mut KeySet) {
        match self {
            Task::Check(check) => check.declare_keys(key_set),
            Task::Sh(job) => job.declare_keys(key_set),
        }
    }

    #[inline]
    fn is_admitted(&self, context: &BatchContext) -> bool {
        context.budget.admits(self)
    }

    #[inline]
    fn run(&self, context: &BatchContext, txn: &mut Txn<'_>) -> Result<TaskOutput, RequestError> {
        match self {
            Task::Check(check) => Ok(TaskOutput::Checked(context.register.directory.equipment_status(txn, *check))),
            Task::Sh(job) => {
                let xml = &mut *context.xml.borrow_mut();
                let before = xml.len();
                let found = job.run(&context.subscribers.setup, txn, xml);
                context.budget.spend(xml.len() - before);
                found.map(TaskOutput::Found)
            }
        }
    }
}
