//! One client's session. Lookups and updates are batched, and any other request is performed alone.

mod control;
mod one_dn;
mod search;
mod sides;
mod transaction;

use std::sync::Arc;
use std::time::{Duration, Instant};

use dialbook_domain::portability::{Found, PortabilityError, Settings};
use dialbook_engine::Executed;

use super::admission::{AdmissionContext, Step, check_writable};
use super::error::{Code, RequestError};
use super::keywords::Detail;
use super::reply::{Replies, Style};
use super::request::{self, Command, Control, Request, Role, Shape};
use super::{Prefixes, Service, shedding};
use crate::base::Follower;
use crate::base::clock::deadline;
use crate::codecs::pdbi::{Framer, Iid, ReplyHead};
use crate::registries::transaction::Transaction;
use crate::registries::write_lock::WritePermit;
use crate::registries::write_transaction::WriteTransaction;
use crate::session::pdbi::ClientState;
use crate::session::{self, Encoded};
use crate::telemetry::command_log::{Change, Kind};

type Driver = session::Driver<Session>;

pub struct Session {
    service: Arc<Service>,
    framer: Framer,
    latest_settings: Follower<Settings>,
    admission: AdmissionContext,
    style: Style,
    client: ClientState,
    /// The time between card reports, and when the next is due.
    reports: Option<(Duration, Instant)>,
    report_percent: u8,
}

pub struct Ticket {
    iid: Iid,
    /// `None` for an update.
    shape: Option<Shape>,
    timeout: Duration,
}

impl Session {
    pub fn new(service: Arc<Service>, now: Instant) -> Self {
        let latest_settings = service.registry.settings.follow();
        let admission = AdmissionContext::new(service.registry.clone());
        let idle_timeout = service.listener.idle_timeout_or(0);
        let connect_by = deadline(now, service.settings.get().connect_timeout);
        Self {
            framer: Framer::default(),
            style: Style { end: 0, segment_bytes: 0, prefixes: Prefixes::of(&admission.settings) },
            latest_settings,
            admission,
            client: ClientState { idle_timeout, connect_by, ..ClientState::default() },
            reports: None,
            report_percent: 0,
            service,
        }
    }

    #[inline]
    fn replies<'a>(&'a self, driver: &'a mut Driver) -> Replies<'a> {
        Replies { style: &self.style, out: &mut driver.replies }
    }

    fn done(&self, iid: Iid, driver: &mut Driver) -> Result<(), RequestError> {
        self.replies(driver).done(iid);
        Ok(())
    }

    #[inline]
    fn check_writable(&self, driver: &Driver) -> Result<(), RequestError> {
        check_writable(&self.service.registry, driver.conditions.client.access)
    }

    /// A transaction keeps the prefixes that it began with, or its numbers would change their meaning halfway.
    #[inline]
    fn follow_settings(&mut self, driver: &Driver) {
        let (latest, own) = (&mut self.latest_settings, &mut self.admission.settings);
        if latest.refresh() {
            *own = Settings { dn_prefix: own.dn_prefix, imsi_prefix: own.imsi_prefix, ..Settings::clone(latest) };
        }
        if !driver.transaction.is_open() {
            (own.dn_prefix, own.imsi_prefix) = (latest.dn_prefix, latest.imsi_prefix);
            self.style.prefixes = Prefixes::of(own);
        }
    }

    /// The first reason to refuse a command without looking at the lock or the data.
    #[inline]
    fn admit(&self, command: &Command, driver: &Driver) -> Result<(), RequestError> {
        match command {
            Command::Update(update, timeout) => {
                let writable = self.check_writable(driver);
                if writable.is_ok() {
                    shedding::admit_update(driver.conditions.load_state, update)?;
                }
                self.client.admit(&driver.transaction, true, timeout.is_some())?;
                writable
            }
            Command::Lookup(..) | Command::Search(..) => self.admit_read(driver),
            Command::Control(_) => Ok(()),
        }
    }

    #[inline]
    fn admit_read(&self, driver: &Driver) -> Result<(), RequestError> {
        shedding::admit_read(driver.conditions.load_state)?;
        Ok(self.client.admit(&driver.transaction, false, false)?)
    }

    async fn answer(
        &mut self,
        Request { iid, role, command }: Request,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        let is_sound = !matches!(command, Err(RequestError::Syntax(_)));
        match (&self.client.login, role) {
            (Some(_), Some(Role::Connect)) if is_sound => return Err(Code::AlreadyConnected.into()),
            (None, Some(Role::Update | Role::Other)) if is_sound => return Err(Code::NotConnected.into()),
            _ => {}
        }
        if driver.transaction.take_expiry() {
            if matches!(command, Ok(Command::Control(Control::Disconnect))) {
                driver.close();
            }
            return Err(Code::TxnTimeout.into());
        }
        match command? {
            Command::Update(..) | Command::Lookup(..) => unreachable!("it is batched unless it is refused"),
            Command::Search(search, detail, limit) => self.search(iid, &search, detail, limit, driver).await,
            Command::Control(control) => self.control(iid, control, driver).await,
        }
    }
}

impl session::Session for Session {
    type Procedure = Step;
    type Ticket<'input> = Ticket;
    type Command<'input> = Request;
    type Fallback = ReplyHead;
    type Writes = Box<WriteTransaction>;

    const BATCH_WEIGHT: usize = 256;
    const ANY_INPUT_IS_ACTIVITY: bool = true;

    #[inline]
    fn refresh(&mut self, input: &mut [u8], driver: &Driver) {
        input.make_ascii_lowercase();
        self.follow_settings(driver);
    }

    #[inline(always)]
    fn decode<'input>(&mut self, input: &'input [u8], driver: &mut Driver) -> Option<session::Request<'input, Self>> {
        let text = self.framer.next(input)?;
        let mut request = request::parse(text, &self.admission.settings);
        driver.replies.tally.asked(|| kind_of(&request, &driver.transaction), || Change::new(text));
        if let Ok(command) = &request.command
            && let Err(refusal) = self.admit(command, driver)
        {
            request.command = Err(refusal);
        }
        let iid = request.iid;
        let (step, shape, timeout) = match request.command {
            Ok(Command::Lookup(lookup, shape)) => (Step::Lookup(lookup), Some(shape), None),
            Ok(Command::Update(update, timeout)) => (Step::Update(update), None, timeout),
            _ => return Some(session::Request::Alone(request)),
        };
        Some(session::Request::Batched(step, Ticket { iid, shape, timeout: timeout.unwrap_or_default() }))
    }

    #[inline(always)]
    fn decode_run<'input>(
        &mut self,
        input: &'input [u8],
        room: usize,
        steps: &mut Vec<Step>,
        tickets: &mut Vec<Self::Ticket<'input>>,
        driver: &mut Driver,
    ) -> usize {
        self.decode_one_dn_run(input, room, steps, tickets, driver)
    }

    fn compact(&mut self, input: &mut Vec<u8>, _: &mut Driver) {
        self.framer.compact(input);
    }

    fn context(&mut self, _: &Step) -> &AdmissionContext {
        &self.admission
    }

    #[inline]
    async fn execute(&mut self, steps: &[Step], executed: &mut Vec<Executed<Step>>, driver: &mut Driver) {
        if driver.transaction.is_writing() {
            driver.execute_in_transaction(executed, async |shard, it| self.run_in(it, steps, shard).await).await;
        } else {
            driver.execute(steps, &self.admission, executed).await;
        }
    }

    #[inline]
    fn encode(
        &mut self,
        _: &mut Step,
        ticket: &mut Ticket,
        executed: &mut Executed<Step>,
        driver: &mut Driver,
    ) -> Encoded {
        let (iid, mut replies) = (ticket.iid, self.replies(driver));
        match (&executed.result, ticket.shape, executed.level) {
            (Err(refusal), ..) => replies.failure(iid, *refusal),
            (&Ok(Found::PackedDn(dn, fields)), Some(shape), _) => replies.packed_dn(iid, dn, fields, shape.detail),
            (Ok(Found::Row(Some(row))), Some(shape), _) => replies.row(iid, row, shape.detail),
            (Ok(_), Some(shape), _) if shape.detail == Detail::Count => replies.count(iid, shape.kind, 0),
            (Ok(_), Some(_), _) => replies.failure(iid, PortabilityError::NotFound.into()),
            (Ok(_), None, Some(level)) => replies.committed(iid, level),
            (Ok(_), None, None) => replies.done(iid),
        }
        Encoded::Done
    }

    async fn perform(&mut self, request: Self::Command<'_>, driver: &mut Driver) {
        let iid = request.iid;
        let is_transactional = matches!(request.command, Ok(Command::Control(Control::Transaction(_))));
        if let Err(failure) = self.answer(request, driver).await {
            if is_transactional {
                driver.replies.tally.transaction_failed(failure.code() as u32);
            }
            self.replies(driver).failure(iid, failure);
        }
        self.follow_settings(driver);
    }

    fn idle_timeout(&self) -> Option<Duration> {
        self.client.idle_timeout
    }

    async fn wait_for_lock(&self, _: &Step, ticket: &Self::Ticket<'_>, driver: &mut Driver) -> Option<WritePermit> {
        let permit = driver.write_permit(&self.admission.lock, ticket.timeout).await;
        permit.map_err(|holder| self.replies(driver).failure(ticket.iid, holder.into())).ok()
    }

    fn deadline(&self) -> Option<Instant> {
        if self.client.login.is_none() { self.client.connect_by } else { self.reports.map(|(_, due)| due) }
    }

    fn on_timer(&mut self, driver: &mut Driver) {
        if self.client.login.is_none() { driver.close() } else { self.send_periodic_report(driver) }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let Some(login) = &self.client.login {
            self.service.registry.forget_watcher(login.id);
        }
    }
}

fn kind_of(request: &Request, transaction: &Transaction) -> Kind {
    Kind::change_if(match request.command {
        Ok(Command::Control(Control::Transaction(verb))) => verb.is_change(transaction),
        Ok(Command::Control(Control::Switchover { .. })) => true,
        _ => request.role == Some(Role::Update),
    })
}
