//! Making answers and notifications of what tasks have found.

use std::sync::Arc;

use dialbook_engine::{Executed, Unwritable};

use super::{Cause, Driver, MAX_UNANSWERED, NOTIFY_PATIENCE, NOTIFY_PAUSE, Session, accounting};
use crate::protocols::diameter::batch::{Task, TaskOutput};
use crate::protocols::diameter::dictionary::{Code, avp, command};
use crate::protocols::diameter::error::RequestError;
use crate::protocols::diameter::message::{Avps, Header};
use crate::protocols::diameter::request::Request;
use crate::protocols::diameter::sh::subscriptions::Id;
use crate::protocols::diameter::sh::{self, Action, Job};
use crate::protocols::diameter::writer::Writer;
use crate::protocols::diameter::{Service, s13};
use crate::session::Fallback;
use crate::telemetry::eir_log::{Interface, Requester};

/// What any answer repeats of its request.
pub struct FallbackReply {
    service: Arc<Service>,
    header: Header,
    session_id: Option<Box<[u8]>>,
    proxy_info: Vec<u8>,
}

impl Fallback for FallbackReply {
    fn encode(&self, why: Unwritable, out: &mut Vec<u8>) {
        let (header, session_id, avps) = (self.header, self.session_id.as_deref(), Avps(&self.proxy_info));
        let request = Request { header, session_id, avps, has_proxy_info: true, ..Request::default() };
        // Only an update may have taken effect all the same. Any other request can go to another server.
        let is_update = header.command == command::PROFILE_UPDATE;
        let error = if is_update { RequestError::lost(why) } else { RequestError::new(Code::TOO_BUSY, why.reason()) };
        self.service.node.refuse(out, &request, &error);
    }
}

impl Session {
    #[inline]
    fn reply(
        &self,
        request: &Request<'_>,
        error: Option<&RequestError>,
        driver: &mut Driver,
        write: impl FnOnce(&mut Vec<u8>),
    ) {
        driver.replies.reply(error.map_or(0, |error| error.code.number()), write, || {
            let mut proxy_info = Vec::new();
            if request.has_proxy_info {
                request.avps.all(avp::PROXY_INFO).for_each(|info| _ = Writer(&mut proxy_info).copy(info));
            }
            let session_id = request.session_id.map(Box::from);
            FallbackReply { service: self.service.clone(), header: request.header, session_id, proxy_info }
        });
    }

    pub(super) fn answer_at_once(&mut self, request: &Request<'_>, error: Option<&RequestError>, driver: &mut Driver) {
        accounting::record(&mut driver.replies.tally, request, None);
        let (node, local) = (&self.service.node, driver.conditions.client.local.ip());
        self.reply(request, error, driver, |out| match (request.header.command, error) {
            (_, Some(error)) if error.code.is_protocol_error() => node.refuse(out, request, error),
            (command::CAPABILITIES_EXCHANGE, _) => node.answer_capabilities(out, request, local, error),
            (_, Some(error)) => node.refuse(out, request, error),
            (command::DEVICE_WATCHDOG, None) => node.answer_watchdog(out, request),
            (_, None) => node.answer(out, request, Code::SUCCESS, |_| ()),
        });
        match (request.header.command, error, request.origin_host) {
            (command::CAPABILITIES_EXCHANGE, None, Some(peer)) if self.mailbox.is_none() => {
                self.mailbox = Some(self.service.subscriptions.connect(peer));
            }
            (command::DISCONNECT_PEER, None, _) => driver.close(),
            _ if self.mailbox.is_none() => driver.close(),
            _ => {}
        }
    }

    /// The answers before this one don't wait for the host. And it must not act on a membership that may yet be lost.
    pub(super) async fn ask_host(
        &mut self,
        job: &Job,
        cause: &Cause<'_>,
        found: &mut sh::Found,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        driver.wait_durable().await.map_err(RequestError::lost)?;
        let user_data = if let Cause::Request(request) = cause { request.user_data } else { None };
        let (registry, xml) = (&self.service.subscribers, self.context.xml.get_mut());
        let outcome = sh::remote::complete(registry, job, user_data, found, xml).await;
        if let (Err(_), Cause::Subscription(id)) = (&outcome, cause) {
            self.service.subscriptions.postpone(*id, found);
        }
        outcome
    }

    #[inline]
    pub(super) fn answer(&self, request: &Request<'_>, task: &Task, executed: &Executed<Task>, driver: &mut Driver) {
        accounting::record(&mut driver.replies.tally, request, executed.level);
        let refuse = |error, driver: &mut Driver| {
            self.reply(request, Some(error), driver, |out| self.service.node.refuse(out, request, error));
        };
        match executed.result.as_ref().map(|done| self.answer_success(request, task, done, driver)) {
            Ok(Ok(())) => {}
            Ok(Err(error)) => refuse(&error, driver),
            Err(error) => refuse(error, driver),
        }
    }

    #[inline]
    fn answer_success(
        &self,
        request: &Request<'_>,
        task: &Task,
        done: &TaskOutput,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        let (service, host, xml) =
            (&*self.service, request.origin_host.unwrap_or_default(), &self.context.xml.borrow()[..]);
        match (task, done) {
            (Task::Check(check), TaskOutput::Checked(listing)) => {
                let requester =
                    Requester { address: driver.conditions.client.address.ip(), interface: Interface::Diameter, host };
                let status = s13::equipment_status(service.equipment.conclude(*check, *listing, requester))?;
                let more = |out: &mut Writer<'_>| _ = out.number(avp::EQUIPMENT_STATUS, status);
                self.reply(request, None, driver, |out| service.node.answer(out, request, Code::SUCCESS, more));
            }
            (Task::Sh(job), TaskOutput::Found(found)) => {
                match (&job.action, &self.mailbox) {
                    (Action::Subscribe(options), Some(mailbox)) => {
                        let room = self.settings.max_subscriptions;
                        service.subscriptions.apply(mailbox, request, *options, (job, found, xml), room)?;
                    }
                    (Action::Update(_), Some(mailbox)) => {
                        service.subscriptions.note_update(mailbox, host, (job, found, xml));
                    }
                    _ => {}
                }
                self.reply(request, None, driver, |out| {
                    sh::answer::write(&service.node, out, request, job, found, xml)
                });
            }
            _ => unreachable!("a task's result is of its kind"),
        }
        Ok(())
    }

    /// A subscription remembers what its peer was told, so that must be durable first. Otherwise it is read again.
    pub(super) async fn notify(&mut self, id: Id, result: &Result<TaskOutput, RequestError>, driver: &mut Driver) {
        if self.notify_after.is_some() || driver.wait_durable_for(NOTIFY_PATIENCE).await.is_err() {
            self.notify_after = Some(driver.conditions.now + NOTIFY_PAUSE);
            return self.service.subscriptions.retry(id);
        }
        let outcome = match result {
            Ok(TaskOutput::Found(found)) => Ok(found),
            Ok(TaskOutput::Checked(_)) => unreachable!("a task's result is of its kind"),
            Err(error) => Err(error),
        };
        let Some(notification) = self.service.subscriptions.observe(id, outcome, self.context.xml.get_mut()) else {
            return;
        };
        if self.unanswered.len() == MAX_UNANSWERED {
            self.unanswered.pop_front();
        }
        driver
            .replies
            .message(|out| self.unanswered.push_back((sh::answer::notify(&self.service.node, out, &notification), id)));
    }
}
