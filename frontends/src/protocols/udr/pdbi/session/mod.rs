//! One client's session. Retrievals and writes are batched, and any other request is performed alone.

mod admission;
mod transaction;

use std::sync::Arc;
use std::time::{Duration, Instant};

use dialbook_engine::Executed;

use admission::AdmissionContext;

use super::error::RequestError;
use super::optimistic::OptimisticTransaction;
use super::reply::{Replies, Style};
use super::request::{self, Options, Parsed, Request, Step};
use super::{Service, Settings};
use crate::base::Follower;
use crate::base::clock::deadline;
use crate::codecs::pdbi::{Framer, Iid, ReplyHead};
use crate::registries::transaction::Transaction;
use crate::registries::write_lock::WritePermit;
use crate::session::pdbi::{ClientState, TransactionError};
use crate::session::{self, Encoded, SizeBudget};
use crate::telemetry::command_log::{Change, Kind};

type Driver = session::Driver<Session>;

pub struct Session {
    service: Arc<Service>,
    settings: Follower<Settings>,
    framer: Framer,
    admission: AdmissionContext,
    style: Style,
    client: ClientState,
}

impl Session {
    pub fn new(service: Arc<Service>, now: Instant) -> Self {
        let settings = service.settings.follow();
        let (idle_timeout, connect_by) = (service.listener.idle_timeout_or(0), deadline(now, settings.connect_timeout));
        Self {
            framer: Framer::default(),
            admission: AdmissionContext::new(service.registry.clone()),
            style: Style { end: 0, schema: service.registry.setup.schema, tells_rn: settings.check_sprn_type },
            client: ClientState { idle_timeout, connect_by, ..ClientState::default() },
            settings,
            service,
        }
    }

    #[inline]
    fn replies<'a>(&'a self, driver: &'a mut Driver) -> Replies<'a> {
        Replies { style: &self.style, out: &mut driver.replies }
    }

    /// The first reason to refuse a step without looking at the lock or the data.
    #[inline]
    fn admit(&self, step: &Step, driver: &Driver) -> Result<(), RequestError> {
        driver.conditions.load_state.admit(|| step.shedding_class()).map_err(RequestError::Overloaded)?;
        let writable = if step.writes() { self.check_writable(driver) } else { Ok(()) };
        if driver.transaction.is_writing() {
            writable?;
        }
        self.client.admit(&driver.transaction, step.writes(), step.timeout.is_some())?;
        writable
    }

    async fn answer(
        &mut self,
        Parsed { iid, is_connect, request, .. }: Parsed,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        if matches!(request, Ok(Request::Disconnect)) {
            driver.close();
        }
        if driver.transaction.take_expiry() {
            return Err(RequestError::TxnExpired);
        }
        match (request, self.client.login.as_ref().map(|login| login.id)) {
            (Err(failure @ (RequestError::Syntax(_) | RequestError::Missing(_))), _) => Err(failure),
            (_, Some(_)) if is_connect => Err(RequestError::AlreadyConnected),
            (Ok(Request::Connect(options)), _) => self.connect(iid, options, driver),
            (Err(failure), id) if is_connect || id.is_some() => Err(failure),
            (Err(_), _) | (_, None) => Err(RequestError::NotConnected),
            (Ok(Request::Transaction(verb)), _) => self.transact(iid, verb, driver).await,
            (Ok(Request::Step(_)), _) => unreachable!("it is batched unless it is refused"),
            (Ok(Request::Disconnect), _) if driver.transaction.take().is_open() => {
                Err(TransactionError::AlreadyOpen.into())
            }
            (Ok(Request::Disconnect), _) => self.done(iid, driver),
            (Ok(Request::Status), _) => self.status(iid, driver),
        }
    }

    fn connect(&mut self, iid: Iid, options: Options, driver: &mut Driver) -> Result<(), RequestError> {
        self.style.end = options.end;
        if let Some(closed) = self.service.listener.get().closed(driver.is_active()) {
            driver.close();
            return Err(RequestError::Closed(closed));
        }
        self.client.login = self.service.logins.log_in(driver, self.settings.crowded_idle_timeout);
        let id = self.client.login.as_ref().ok_or(RequestError::TooManyConnections)?.id;
        self.client.is_single_mode = options.is_single_mode;
        self.client.idle_timeout = options.idle_timeout.or(self.client.idle_timeout);
        let side = side(driver);
        self.replies(driver).success(iid, |data| _ = data.item("connectId", id).item("side", side));
        Ok(())
    }

    fn status(&self, iid: Iid, driver: &mut Driver) -> Result<(), RequestError> {
        let (side, level) = (side(driver), driver.level());
        self.replies(driver)
            .success(iid, |data| _ = data.item("version", "1.0").item("side", side).item("dblevel", level));
        Ok(())
    }

    fn done(&self, iid: Iid, driver: &mut Driver) -> Result<(), RequestError> {
        self.replies(driver).done(iid);
        Ok(())
    }
}

impl session::Session for Session {
    type Procedure = Step;
    type Ticket<'input> = ();
    type Command<'input> = Parsed;
    type Fallback = ReplyHead;
    type Writes = OptimisticTransaction;

    const BATCH_WEIGHT: usize = 256;
    const ANY_INPUT_IS_ACTIVITY: bool = true;

    fn refresh(&mut self, _: &mut [u8], _: &Driver) {
        self.settings.refresh();
        self.style.tells_rn = self.settings.check_sprn_type;
    }

    fn decode<'input>(&mut self, input: &'input [u8], driver: &mut Driver) -> Option<session::Request<'input, Self>> {
        let text = self.framer.next(input)?;
        let mut parsed = request::parse(text, &self.service.registry.setup, self.settings.check_sprn_type);
        driver.replies.tally.asked(|| kind_of(&parsed, &driver.transaction), || Change::new(text));
        if let Ok(Request::Step(step)) = &parsed.request
            && let Err(refusal) = self.admit(step, driver)
        {
            parsed.request = Err(refusal);
        }
        Some(match parsed.request {
            Ok(Request::Step(step)) => session::Request::Batched(step, ()),
            _ => session::Request::Alone(parsed),
        })
    }

    fn compact(&mut self, input: &mut Vec<u8>, _: &mut Driver) {
        self.framer.compact(input);
    }

    fn context(&mut self, first: &Step) -> &AdmissionContext {
        self.admission.budget = SizeBudget::starting_with(first);
        &self.admission
    }

    async fn execute(&mut self, steps: &[Step], executed: &mut Vec<Executed<Step>>, driver: &mut Driver) {
        if !driver.transaction.is_writing() {
            return driver.execute(steps, self.context(&steps[0]), executed).await;
        }
        let (setup, max_size) = (&self.service.registry.setup, self.settings.max_transaction_size);
        let steps = steps.iter().map(|step| step.transaction.clone());
        driver.execute_in_transaction(executed, async |shard, it| it.run(shard, steps, setup, max_size).await).await;
    }

    fn encode(&mut self, step: &mut Step, (): &mut (), executed: &mut Executed<Step>, driver: &mut Driver) -> Encoded {
        if executed.level.is_some() {
            driver.replies.tally.committed(executed.level);
        }
        self.replies(driver).step(step.iid, step.asked_by.as_ref(), &executed.result);
        Encoded::Done
    }

    async fn perform(&mut self, parsed: Self::Command<'_>, driver: &mut Driver) {
        let iid = parsed.iid;
        let is_transactional = matches!(parsed.request, Ok(Request::Transaction(_)));
        if let Err(failure) = self.answer(parsed, driver).await {
            if is_transactional {
                driver.replies.tally.transaction_failed(failure.code().into());
            }
            self.replies(driver).failure(iid, failure);
        }
    }

    fn idle_timeout(&self) -> Option<Duration> {
        self.client.idle_timeout
    }

    async fn wait_for_lock(&self, step: &Step, (): &Self::Ticket<'_>, driver: &mut Driver) -> Option<WritePermit> {
        let permit = driver.write_permit(&self.admission.lock, step.timeout.unwrap_or_default()).await;
        permit.map_err(|holder| self.replies(driver).failure(step.iid, holder.into())).ok()
    }

    fn deadline(&self) -> Option<Instant> {
        self.client.connect_by.filter(|_| self.client.login.is_none())
    }

    fn on_timer(&mut self, driver: &mut Driver) {
        driver.close();
    }
}

fn side(driver: &Driver) -> &'static str {
    if driver.is_active() { "active" } else { "standby" }
}

fn kind_of(parsed: &Parsed, transaction: &Transaction<OptimisticTransaction>) -> Kind {
    Kind::change_if(match parsed.request {
        Ok(Request::Transaction(verb)) => verb.is_change(transaction),
        _ => parsed.is_update,
    })
}
