//! Requests as rules. A run stops once its results are large, as a short request can read megabytes.

use std::cell::RefCell;
use std::sync::Arc;

use dialbook_domain::network::{EquipmentCheck, Listing};
use dialbook_domain::subscribers::Setup;
use dialbook_engine::{Footprint, Rule, Shard, Txn};

use super::dictionary::{Code, application, avp, command};
use super::fault::Fault;
use super::message::{Header, IS_ERROR};
use super::request::{Request, required};
use super::s13;
use super::sh::request::Services;
use super::sh::{self, Found, Job};
use crate::dependency::Dependency;
use crate::overload::{Demand, Strain};
use crate::session::SizeBudget;
use crate::{eir, udr};

pub enum Task {
    Check(EquipmentCheck),
    Sh(Job),
}

pub enum Done {
    Checked(Option<Listing>),
    Found(Found),
}

impl Task {
    /// For a request that is not of the base protocol.
    #[inline]
    pub fn read(request: &Request<'_>, services: &Services, enrols: bool) -> Result<Self, Fault> {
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
pub fn check_header(header: Header) -> Result<(), Fault> {
    match (header.application, header.command) {
        _ if header.flags & IS_ERROR != 0 => Err(Fault::new(Code::INVALID_HEADER_BITS, "A request has the E bit")),
        (application::BASE, command::CAPABILITIES_EXCHANGE | command::DEVICE_WATCHDOG | command::DISCONNECT_PEER)
        | (application::SH, command::USER_DATA | command::PROFILE_UPDATE | command::SUBSCRIBE_NOTIFICATIONS)
        | (application::S13, command::ME_IDENTITY_CHECK) => Ok(()),
        (application::BASE | application::SH | application::S13, _) => {
            Err(Fault::new(Code::COMMAND_UNSUPPORTED, "The application has no such request here"))
        }
        _ => Err(Fault::new(Code::APPLICATION_UNSUPPORTED, "Only Sh and S13 are served")),
    }
}

/// Congestion sheds provisioning so that the network's own requests may go on. Only full memory refuses those.
pub fn admit(job: &Job, strain: Strain) -> Result<(), Fault> {
    let admitted = strain.of_memory().admit(|| Demand::update(job.writes()));
    admitted.map_err(|why| Fault::new(Code::OUT_OF_SPACE, why.reason()))
}

/// What the tasks of one visit to the engine share.
pub struct Desk {
    register: Arc<eir::Register>,
    subscribers: Arc<udr::Registry>,
    budget: SizeBudget,
    /// What Sh's jobs have written, tries that were thrown away included.
    pub xml: RefCell<Vec<u8>>,
}

impl Desk {
    pub fn new(register: Arc<eir::Register>, subscribers: Arc<udr::Registry>) -> Self {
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

impl Rule for Task {
    type Context = Desk;
    type Output = Done;
    type Refusal = Fault;

    #[inline]
    fn announce(&self, _: &Desk, footprint: &mut Footprint) {
        match self {
            Task::Check(check) => check.announce(footprint),
            Task::Sh(job) => job.announce(footprint),
        }
    }

    #[inline]
    fn is_admitted(&self, desk: &Desk) -> bool {
        desk.budget.admits(self)
    }

    #[inline]
    fn run(&self, desk: &Desk, txn: &mut Txn<'_>) -> Result<Done, Fault> {
        match self {
            Task::Check(check) => Ok(Done::Checked(desk.register.directory.listing(txn, *check))),
            Task::Sh(job) => {
                let xml = &mut *desk.xml.borrow_mut();
                let before = xml.len();
                let found = job.run(&desk.subscribers.setup, txn, xml);
                desk.budget.spend(xml.len() - before);
                found.map(Done::Found)
            }
        }
    }
}

/// A job that has the engine to itself.
struct Alone<'a>(&'a Job);

impl Rule for Alone<'_> {
    type Context = Setup;
    type Output = (Found, Vec<u8>);
    type Refusal = Fault;

    fn announce(&self, _: &Setup, footprint: &mut Footprint) {
        self.0.announce(footprint);
    }

    fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<Self::Output, Fault> {
        let mut xml = Vec::new();
        self.0.run(setup, txn, &mut xml).map(|found| (found, xml))
    }
}

/// Returns what the job found and its XML, once they may be shown.
pub async fn run_alone(shard: &Shard, setup: &Setup, job: &Job) -> Result<(Found, Vec<u8>), Fault> {
    let mut executed = Vec::new();
    Dependency::execute(shard, &[Alone(job)], setup, &mut executed).await.durable(shard).await.map_err(Fault::lost)?;
    executed.remove(0).result
}
