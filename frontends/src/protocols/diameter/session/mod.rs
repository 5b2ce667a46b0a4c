//! One peer's session. The applications' requests are batched, and so is reading the subscriptions that are due.

mod accounting;
mod answers;

use std::collections::VecDeque;
use std::mem;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use dialbook_engine::Executed;

use answers::FallbackReply;

use super::batch::{BatchContext, Task, TaskOutput, admit, check_header};
use super::dictionary::{Code, application, avp, command};
use super::error::RequestError;
use super::message::{IS_REQUEST, Message};
use super::node::check_capabilities;
use super::request::Request;
use super::sh::subscriptions::{Id, Mailbox};
use super::sh::{Action, Job};
use super::watchdog::{Watchdog, WatchdogAction};
use super::{Service, Settings};
use crate::admission::Access;
use crate::base::Follower;
use crate::registries::write_transaction::WriteTransaction;
use crate::session::{self, Encoded};

/// Only this many unanswered notifications are tracked.
const MAX_UNANSWERED: usize = 4096;
/// How long a notification waits for its data to be durable. The peer's next requests wait with it.
const NOTIFY_PATIENCE: Duration = Duration::from_millis(20);
/// How long notifications pause after the server could not read their data.
const NOTIFY_PAUSE: Duration = Duration::from_millis(250);

type Driver = session::Driver<Session>;

pub struct Session {
    service: Arc<Service>,
    settings: Follower<Settings>,
    /// How much of the input has been decoded.
    taken: usize,
    /// `None` until capabilities have been exchanged.
    mailbox: Option<Arc<Mailbox>>,
    /// The due subscriptions that this iteration has yet to read. `None` until its input is used up.
    due: Option<std::vec::IntoIter<(Id, Job)>>,
    notify_after: Option<Instant>,
    watchdog: Watchdog,
    context: BatchContext,
    /// Notifications, by the id that their answer will have.
    unanswered: VecDeque<(u32, Id)>,
}

/// What a task is for.
pub enum Cause<'input> {
    Request(Request<'input>),
    Subscription(Id),
}

/// A request of the base protocol, or one that is refused without being run.
pub struct Immediate<'input> {
    request: Request<'input>,
    error: Option<RequestError>,
}

impl Session {
    pub fn new(service: Arc<Service>, now: Instant) -> Self {
        let settings = service.settings.follow();
        let interval = Duration::from_secs(settings.watchdog_interval_s as u64);
        Self {
            settings,
            taken: 0,
            mailbox: None,
            due: None,
            notify_after: None,
            watchdog: Watchdog::new(interval, service.listener.idle_timeout_or(0), now),
            context: BatchContext::new(service.equipment.clone(), service.subscribers.clone()),
            unanswered: VecDeque::new(),
            service,
        }
    }

    /// `None` for a request of the base protocol.
    #[inline]
    fn task_for(&self, request: &Request<'_>, driver: &Driver) -> Result<Option<Task>, RequestError> {
        if request.header.command == command::CAPABILITIES_EXCHANGE {
            return check_capabilities(request).map(|()| None);
        } else if self.mailbox.is_none() {
            return Err(RequestError::new(Code::UNKNOWN_PEER, "Capabilities must be exchanged first"));
        } else if request.header.application == application::BASE {
            return request.origin().map(|_| None);
        }
        let may_write = driver.conditions.client.access == Access::Write;
        if request.header.command == command::PROFILE_UPDATE && !may_write {
            return Err(RequestError::new(Code::USER_DATA_CANNOT_BE_MODIFIED, "This address may only read"));
        }
        let task = Task::read(request, &self.service.services, self.settings.auto_enrol && may_write)?;
        if let Task::Sh(job) = &task {
            // A standby's data may lag, so it must not judge the update, not even by its sequence number.
            if let (Action::Update(_), Some(why)) = (&job.action, driver.write_restriction()) {
                return Err(why.into());
            }
            admit(job, driver.conditions.load_state)?;
        }
        Ok(Some(task))
    }

    /// Takes the answer to a notification. If the client no longer knows the subscription, it is cancelled.
    fn take_answer(&mut self, Message { header, avps }: Message<'_>) {
        let place = self.unanswered.iter().position(|(hop_by_hop, _)| *hop_by_hop == header.hop_by_hop);
        let Some((_, id)) = place.and_then(|place| self.unanswered.remove(place)) else { return };
        let results = avps.all(avp::EXPERIMENTAL_RESULT).flat_map(|it| it.members().all(avp::EXPERIMENTAL_RESULT_CODE));
        let mut codes = results.flat_map(|code| code.number()).map(Code::Experimental);
        if codes.any(|code| matches!(code, Code::USER_UNKNOWN | Code::NO_SUBSCRIPTION_TO_DATA)) {
            self.service.subscriptions.cancel(id);
        }
    }

    /// Each iteration reads at most one batch of due subscriptions.
    #[inline]
    fn next_due<'input>(&mut self) -> Option<session::Request<'input, Self>> {
        if self.due.is_none() {
            let mailbox = self.mailbox.as_ref().filter(|mailbox| mailbox.has_mail() && self.notify_after.is_none())?;
            let most = <Self as session::Session>::BATCH_WEIGHT;
            self.due = Some(self.service.subscriptions.take_due(mailbox, most).into_iter());
        }
        let (id, job) = self.due.as_mut()?.next()?;
        Some(session::Request::Batched(Task::Sh(job), Cause::Subscription(id)))
    }
}

impl session::Session for Session {
    type Procedure = Task;
    type Ticket<'input> = Cause<'input>;
    type Command<'input> = Immediate<'input>;
    type Fallback = FallbackReply;
    type Writes = Box<WriteTransaction>;

    fn refresh(&mut self, _: &mut [u8], _: &Driver) {
        self.settings.refresh();
    }

    #[inline]
    fn decode<'input>(&mut self, input: &'input [u8], driver: &mut Driver) -> Option<session::Request<'input, Self>> {
        loop {
            let (mut rest, mut request) = (&input[self.taken..], Request::default());
            let message = Message::take(&mut rest, self.settings.max_message_bytes);
            self.taken = input.len() - rest.len();
            let outcome = match message {
                Ok(None) => return self.next_due(),
                Ok(Some(answer)) if answer.header.flags & IS_REQUEST == 0 => {
                    if self.mailbox.is_none() {
                        driver.close();
                        return None;
                    }
                    self.watchdog.note_message(false, driver.conditions.now);
                    self.take_answer(answer);
                    continue;
                }
                Ok(Some(message)) => {
                    self.watchdog.note_message(true, driver.conditions.now);
                    let outcome = request.read(message);
                    check_header(message.header).and(outcome).and_then(|()| self.task_for(&request, driver))
                }
                Err((header, error)) => {
                    request.header = header;
                    driver.close();
                    Err(error)
                }
            };
            return Some(match outcome {
                Ok(Some(task)) => session::Request::Batched(task, Cause::Request(request)),
                outcome => session::Request::Alone(Immediate { request, error: outcome.err() }),
            });
        }
    }

    fn compact(&mut self, input: &mut Vec<u8>, _: &mut Driver) {
        input.drain(..mem::take(&mut self.taken));
        for (id, _) in self.due.take().into_iter().flatten() {
            self.service.subscriptions.retry(id);
        }
    }

    fn context(&mut self, first: &Task) -> &BatchContext {
        self.context.clear(first);
        &self.context
    }

    #[inline]
    fn encode(
        &mut self,
        task: &mut Task,
        cause: &mut Cause<'_>,
        executed: &mut Executed<Task>,
        driver: &mut Driver,
    ) -> Encoded {
        match (cause, &executed.result) {
            (_, Ok(TaskOutput::Found(found))) if found.host.is_some() => Encoded::Later,
            (Cause::Subscription(_), _) => Encoded::Later,
            (Cause::Request(request), _) => {
                self.answer(request, task, executed, driver);
                Encoded::Done
            }
        }
    }

    async fn encode_later(
        &mut self,
        task: &mut Task,
        cause: &mut Self::Ticket<'_>,
        executed: &mut Executed<Task>,
        driver: &mut Driver,
    ) {
        if let (Task::Sh(job), Ok(TaskOutput::Found(found))) = (&*task, &mut executed.result)
            && found.host.is_some()
            && let Err(error) = self.ask_host(job, cause, found, driver).await
        {
            executed.result = Err(error);
        }
        match cause {
            Cause::Request(request) => self.answer(request, task, executed, driver),
            Cause::Subscription(id) => self.notify(*id, &executed.result, driver).await,
        }
    }

    async fn perform(&mut self, immediate: Self::Command<'_>, driver: &mut Driver) {
        self.answer_at_once(&immediate.request, immediate.error.as_ref(), driver);
    }

    fn deadline(&self) -> Option<Instant> {
        Some(self.notify_after.into_iter().fold(self.watchdog.deadline(), Instant::min))
    }

    fn on_timer(&mut self, driver: &mut Driver) {
        let now = driver.conditions.now;
        self.notify_after.take_if(|after| *after <= now);
        match self.watchdog.check(now) {
            WatchdogAction::Wait => {}
            WatchdogAction::Probe => driver.replies.message(|out| self.service.node.write_watchdog_request(out)),
            WatchdogAction::GiveUp => {
                tracing::warn!("diameter closed {}: it was silent for too long", driver.conditions.client.address);
                driver.close();
            }
        }
    }

    #[inline]
    fn poll_event(&self, context: &mut Context<'_>) -> Poll<()> {
        match &self.mailbox {
            Some(mailbox) if self.notify_after.is_none() => mailbox.poll_mail(context),
            _ => Poll::Pending,
        }
    }

    fn on_shutdown(&mut self, driver: &mut Driver) {
        if self.mailbox.is_some() {
            driver.replies.message(|out| self.service.node.write_disconnect_request(out));
        }
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        if let Some(mailbox) = &self.mailbox {
            self.service.subscriptions.disconnect(mailbox, self.unanswered.iter().map(|(_, id)| *id));
        }
    }
}
