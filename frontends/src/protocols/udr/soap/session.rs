//! One client's session.
//!
//! SOAP never waits for the write lock: an open PDBI transaction checks for conflicts when it commits.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use dialbook_domain::subscribers::{Transaction, tables};
use dialbook_engine::{Draft, Executed};

use super::batch::{BatchContext, Step};
use super::envelope::{self, Caller, Contents, Encoder, FallbackReply, WSDL};
use super::last_envelope::LastEnvelope;
use super::listing::{self, Listings};
use super::users::CredentialCheck;
use super::{DEFAULT_IDLE_TIMEOUT_S, Service, Settings, all_members, reservations};
use crate::admission::Access;
use crate::admission::overload::BufferReservation;
use crate::base::Follower;
use crate::codecs::http::{Decoder, Request, Responder};
use crate::codecs::soap::{self, Envelope, Fault};
use crate::codecs::udr_codes::Code;
use crate::codecs::xml;
use crate::protocols::udr::{self, Answer, Limits};
use crate::registries::write_transaction::WriteTransaction;
use crate::session::{self, Encoded, SizeBudget};
use crate::telemetry::command_log::{Change, Kind};

pub(super) type Driver = session::Driver<Session>;

pub struct Session {
    service: Arc<Service>,
    settings: Follower<Settings>,
    idle_timeout: Option<Duration>,
    decoder: Decoder,
    last_envelope: LastEnvelope,
    encoder: Encoder,
    context: BatchContext,
    /// A call that has finished waiting, and starts the next batch.
    resumed: Option<(Step, Ticket)>,
}

pub struct Ticket {
    caller: Caller,
    answer: Answer,
    /// The members that other instances have listed.
    gathered: Option<Box<(Listings, BufferReservation)>>,
}

pub enum Command {
    /// A reply that shows no data.
    Verbatim(Vec<u8>),
    Fault(Fault, Responder),
    Call(Box<Call>),
}

pub struct Call {
    caller: Caller,
    /// `None` if it cannot be read.
    request: Option<(Transaction, Answer)>,
    credentials: CredentialCheck,
    is_too_big: bool,
}

impl Session {
    pub fn new(service: Arc<Service>) -> Self {
        let settings = service.settings.follow();
        Self {
            idle_timeout: service.listener.idle_timeout_or(DEFAULT_IDLE_TIMEOUT_S),
            decoder: Decoder::new(settings.max_body_bytes()),
            last_envelope: LastEnvelope::default(),
            encoder: Encoder::default(),
            context: BatchContext { registry: service.registry.clone(), budget: SizeBudget::default() },
            resumed: None,
            settings,
            service,
        }
    }

    /// Why a request is not run, if its credentials are good.
    #[inline]
    fn refusal(
        &self,
        (transaction, answer): &(Transaction, Answer),
        is_too_big: bool,
        driver: &Driver,
    ) -> Option<Code> {
        if !self.service.registry.provisioning.is_on() {
            Some(Code::Unavailable)
        } else if is_too_big {
            Some(Code::TooBig)
        } else if let Some(why) = driver.write_restriction().filter(|_| transaction.writes()) {
            Some(why.into())
        } else {
            driver.conditions.load_state.admit(|| answer.shedding_class(transaction.may_grow())).err().map(Code::from)
        }
    }

    #[inline]
    fn asks_peers(&self, transaction: &Transaction) -> bool {
        self.service.registry.network.is_some() && all_members::is_asked_for(transaction)
    }

    /// For a call that has to wait for its password's check or for other instances, or that is refused.
    async fn call(&mut self, call: Call, driver: &mut Driver) -> Option<(Step, Ticket)> {
        let Call { caller, request, credentials, is_too_big } = call;
        driver.flush().await;
        let is_accepted = credentials.accepts().await;
        let Some(request) = request else {
            envelope::reply_unreadable(caller, &mut driver.replies);
            return None;
        };
        let refusal = if is_accepted { self.refusal(&request, is_too_big, driver) } else { Some(Code::BadCredentials) };
        let (mut transaction, answer) = request;
        let mut ticket = Ticket { caller, answer, gathered: None };
        if let Some(code) = refusal {
            self.encoder.refuse(caller, ticket.answer, code, &mut driver.replies);
            return None;
        }
        if let Some(network) = self.service.registry.network.as_ref().filter(|_| self.asks_peers(&transaction)) {
            let style = self.encoder.style;
            let (listings, known) = all_members::gather(network, &mut transaction, &mut ticket.answer, style).await;
            let Some(reservation) = driver.reserve_memory(listings.weight_bytes()) else {
                self.encoder.refuse(caller, ticket.answer, Code::Congestion, &mut driver.replies);
                return None;
            };
            ticket.gathered = Some(Box::new((listings, reservation)));
            if let Some(result) = known {
                self.reply_in_pieces(&mut ticket, &mut Executed { result, level: None, depends_on: 0 }, driver).await;
                return None;
            }
        }
        Some((Step(transaction), ticket))
    }

    async fn run_on_snapshot(&self, transaction: &Transaction, driver: &mut Driver) -> Executed<Step> {
        let (result, depends_on) = match driver.past_snapshot(&tables::ALL).await {
            Ok(snapshot) => {
                let level = snapshot.level();
                (Draft::new(snapshot).run(transaction, &self.service.registry.setup), level)
            }
            Err(why) => (Err(why.into()), 0),
        };
        Executed { result, level: None, depends_on }
    }

    async fn reply_in_pieces(&mut self, ticket: &mut Ticket, executed: &mut Executed<Step>, driver: &mut Driver) {
        let (mut listings, _reservation) = ticket.gathered.take().map(|it| (it.0, Some(it.1))).unwrap_or_default();
        listings.take_large_pools(&mut executed.result, &mut ticket.answer, self.encoder.style);
        // Half a reply can't be withdrawn. One that is to be is written as usual, marks and all.
        if driver.wait_durable().await.is_err() {
            return self.encoder.reply(ticket.caller, &mut ticket.answer, executed, &mut driver.replies);
        }
        let reply = self.encoder.reply_apart(ticket.caller, &ticket.answer, executed, &mut driver.replies);
        listings.send(&reply, driver).await;
    }
}

#[inline]
fn read(
    request: &Request<'_>,
    last: &mut LastEnvelope,
    service: &Service,
    settings: &Settings,
    driver: &mut Driver,
) -> Result<Call, Fault> {
    let may_write = driver.conditions.client.access == Access::Write;
    let mut call = |Contents { text, wrapping, credentials }: Contents<'_>| {
        let text = xml::trim(text);
        let limits = Limits { max_tx_requests: settings.max_tx_requests, may_write };
        let parsed = udr::parse(text, &service.registry.setup, limits).ok();
        let is_change =
            || parsed.as_ref().is_some_and(|(transaction, answer)| transaction.writes() || answer.names_a_change());
        let entry = || Change::new(text.as_bytes()).by(credentials.map(|(name, _)| name));
        driver.replies.tally.asked(|| Kind::change_if(is_change()), entry);
        Call {
            caller: Caller { responder: request.responder, wrapping },
            request: parsed,
            credentials: settings.users.check(&service.control, || credentials),
            is_too_big: text.len() > settings.max_request_bytes,
        }
    };
    if let Some(contents) = last.contents(request) {
        return Ok(call(contents));
    }
    Envelope::open(request, |envelope| {
        let contents = envelope::unwrap(envelope)?;
        last.keep(request, contents);
        Ok(call(contents))
    })
}

impl session::Session for Session {
    type Procedure = Step;
    type Ticket<'input> = Ticket;
    type Command<'input> = Command;
    type Fallback = FallbackReply;
    type Writes = Box<WriteTransaction>;

    fn refresh(&mut self, _: &mut [u8], _: &Driver) {
        self.settings.refresh();
        (self.encoder.style, self.encoder.wraps_in_cdata) = (self.settings.style(), self.settings.wrap_reply_in_cdata);
    }

    #[inline]
    fn decode<'input>(&mut self, input: &'input [u8], driver: &mut Driver) -> Option<session::Request<'input, Self>> {
        if let Some((step, ticket)) = self.resumed.take() {
            return Some(session::Request::Batched(step, ticket));
        }
        let request = match WSDL.route(self.decoder.next(input)?, &driver.conditions.client) {
            Ok(request) => request,
            Err(reply) => return Some(session::Request::Alone(Command::Verbatim(reply))),
        };
        Some(match read(&request, &mut self.last_envelope, &self.service, &self.settings, driver) {
            Err(fault) => {
                driver.replies.tally.asked(|| Kind::Other, || Change::new(soap::from_body_on(request.body)));
                session::Request::Alone(Command::Fault(fault, request.responder))
            }
            Ok(Call { caller, request: Some(request), credentials: CredentialCheck::Accepted, is_too_big })
                if self.refusal(&request, is_too_big, driver).is_none() && !self.asks_peers(&request.0) =>
            {
                session::Request::Batched(Step(request.0), Ticket { caller, answer: request.1, gathered: None })
            }
            Ok(call) => session::Request::Alone(Command::Call(Box::new(call))),
        })
    }

    fn compact(&mut self, input: &mut Vec<u8>, driver: &mut Driver) {
        self.decoder.compact(input);
        if self.decoder.is_finished() {
            driver.close();
        }
    }

    fn context(&mut self, first: &Step) -> &BatchContext {
        self.context.budget = SizeBudget::starting_with(first);
        &self.context
    }

    async fn execute(&mut self, steps: &[Step], executed: &mut Vec<Executed<Step>>, driver: &mut Driver) {
        self.context(&steps[0]);
        // In the engine, a listing would lock every shard.
        let steps = match steps.iter().position(|step| step.0.is_listing()) {
            Some(0) => return executed.push(Box::pin(self.run_on_snapshot(&steps[0].0, driver)).await),
            listing => &steps[..listing.unwrap_or(steps.len())],
        };
        let Some(network) = &self.service.registry.network else {
            return driver.execute(steps, &self.context, executed).await;
        };
        let reserved = Box::pin(reservations::reserve(network, steps)).await;
        driver.execute(steps, &self.context, executed).await;
        Box::pin(reservations::release(network, reserved, steps, executed)).await;
    }

    #[inline]
    fn encode(
        &mut self,
        _: &mut Step,
        ticket: &mut Ticket,
        executed: &mut Executed<Step>,
        driver: &mut Driver,
    ) -> Encoded {
        if ticket.gathered.is_some() || listing::has_large_pool(&executed.result) {
            return Encoded::Later;
        }
        self.encoder.reply(ticket.caller, &mut ticket.answer, executed, &mut driver.replies);
        Encoded::Done
    }

    async fn encode_later(
        &mut self,
        _: &mut Step,
        ticket: &mut Self::Ticket<'_>,
        executed: &mut Executed<Step>,
        driver: &mut Driver,
    ) {
        self.reply_in_pieces(ticket, executed, driver).await;
        // The snapshot of a pool must not outlast its reply.
        drop(mem::replace(&mut executed.result, Ok(Vec::new())));
    }

    async fn perform(&mut self, command: Self::Command<'_>, driver: &mut Driver) {
        match command {
            Command::Verbatim(reply) => driver.replies.verbatim(&reply),
            Command::Fault(fault, responder) => envelope::reply_fault(&fault, responder, &mut driver.replies),
            Command::Call(call) => self.resumed = self.call(*call, driver).await,
        }
    }

    fn idle_timeout(&self) -> Option<Duration> {
        self.idle_timeout
    }

    /// Counting commands also bounds the results that wait to be written.
    #[inline]
    fn weight(step: &Step) -> usize {
        step.0.0.len().max(1)
    }
}
