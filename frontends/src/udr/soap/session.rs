//! One client's conversation.
//!
//! Pipelined transactions are gathered into a run, which goes to the engine as a whole. Any other reply first finishes
//! the run, so replies keep their order. SOAP never waits for the write lock: an open PDBI transaction checks at its
//! commit whether it has been undercut.

use std::mem;
use std::sync::Arc;
use std::time::Duration;

use dialbook_cluster::pools::Network;
use dialbook_domain::subscribers::{Failure, Outcome, Transaction};
use dialbook_engine::{Executed, Level, Pace, Shard};

use super::envelope::{self, Caller, Replies, WSDL};
use super::listing::{self, Listings};
use super::run::{Scales, Step};
use super::users::Verdict;
use super::{DEFAULT_IDLE_TIMEOUT_S, Service, Settings, all_members, places};
use crate::Follower;
use crate::command_log::Change;
use crate::http::{CONTINUE, Decoder, Event, Request};
use crate::net::{Access, Link, REPLY_BATCH_BYTES, Received, deadline};
use crate::soap::{Envelope, Fault, asks_for_wsdl};
use crate::udr::{self, Answer, Code, Limits};

/// A run ends once it has this many. That bounds how long it holds its keys, and the results that wait to be written.
const RUN_COMMANDS: usize = 64;

pub struct Session<'a> {
    service: &'a Service,
    settings: Follower<Settings>,
    idle_timeout: Option<Duration>,
    shard: &'a Shard,
    link: &'a mut Link,
    run: Vec<Step<'a>>,
    /// One for each transaction of the run.
    waiting: Vec<(Caller, Answer)>,
    executed: Vec<Executed<Step<'a>>>,
    replies: Replies,
    /// Covers all that the replies so far report.
    level: Level,
}

struct Call {
    caller: Caller,
    /// `None` if it cannot be read.
    request: Option<(Transaction, Answer)>,
    credentials: Verdict,
    is_too_big: bool,
}

impl<'a> Session<'a> {
    pub fn new(service: &'a Service, shard: &'a Shard, link: &'a mut Link) -> Self {
        let (settings, replies) = (service.settings.follow(), Replies::default());
        let idle_timeout = service.listener.idle_timeout_or(DEFAULT_IDLE_TIMEOUT_S);
        Self {
            service,
            settings,
            idle_timeout,
            shard,
            link,
            run: Vec::new(),
            waiting: Vec::new(),
            executed: Vec::new(),
            replies,
            level: 0,
        }
    }

    pub async fn converse(mut self) {
        let (mut decoder, mut input) = (Decoder::new(self.settings.max_body_bytes()), Vec::new());
        let mut idle = deadline(self.idle_timeout);
        while !decoder.is_finished() && self.link.receive(&mut input, idle).await == Received::Bytes {
            self.level = self.shard.surviving(self.level);
            self.settings.refresh();
            self.replies.wraps_in_cdata = self.settings.wrap_reply_in_cdata;
            self.replies.ledger.begin();
            let mut has_asked = false;
            while let Some(event) = decoder.next(&input) {
                has_asked = true;
                self.take(event).await;
                if self.replies.bytes.len() >= REPLY_BATCH_BYTES {
                    self.send().await;
                }
            }
            decoder.compact(&mut input);
            self.finish_run().await;
            self.send().await;
            // A trickle of bytes is no activity, and so can't keep a place for ever.
            if has_asked {
                idle = deadline(self.idle_timeout);
            }
        }
    }

    async fn take(&mut self, event: Event<'_>) {
        let client = self.link.client;
        match event {
            Event::Request(request) if asks_for_wsdl(&request) => {
                WSDL.reply(&request, client.local, client.is_tls, &mut self.in_turn().await.bytes);
            }
            Event::Request(request) => match self.read(&request) {
                Ok(call) => self.admit(call).await,
                Err(fault) => self.in_turn().await.fault(fault, request.responder),
            },
            Event::Continue => self.in_turn().await.bytes.extend_from_slice(CONTINUE),
            Event::Rejected(rejection) => rejection.write(&mut self.in_turn().await.bytes),
        }
    }

    fn read(&mut self, request: &Request<'_>) -> Result<Call, Fault> {
        let (Service { registry, control, .. }, settings) = (self.service, &*self.settings);
        let may_write = self.link.client.access == Access::Write;
        Envelope::open(request, |envelope| {
            let (text, wrapping) = envelope::unwrap(envelope)?;
            let limits = Limits { max_tx_requests: settings.max_tx_requests, may_write };
            let parsed = udr::parse(text, &registry.setup, limits).ok();
            self.replies.ledger.asked(|| {
                parsed.as_ref().filter(|(transaction, answer)| transaction.writes() || answer.names_a_change())?;
                Some(Change::new(text.as_bytes()).by(envelope::credentials(envelope).map(|(name, _)| name)))
            });
            Ok(Call {
                caller: Caller { responder: request.responder, wrapping },
                request: parsed,
                credentials: settings.users.check(control, || envelope::credentials(envelope)),
                is_too_big: text.len() > settings.max_request_bytes,
            })
        })
    }

    async fn admit(&mut self, Call { caller, request, credentials, is_too_big }: Call) {
        let is_accepted = credentials.accepts().await;
        let Some((transaction, answer)) = request else { return self.in_turn().await.unreadable(caller) };
        let refusals = [
            (!is_accepted, Code::BadCredentials),
            (!self.service.registry.provisioning.is_on(), Code::Unavailable),
            (is_too_big, Code::TooBig),
        ];
        let overload = || self.link.strain().admit(|| answer.demand(transaction.may_grow())).err().map(Code::from);
        let barred = || self.shard.bar().filter(|_| transaction.writes()).map(Code::from);
        let refusal = refusals.into_iter().find_map(|(applies, code)| applies.then_some(code));
        if let Some(code) = refusal.or_else(barred).or_else(overload) {
            let style = self.settings.style();
            return self.in_turn().await.answer(caller, code, |out| answer.refuse(code, style, out));
        }
        if let Some(network) =
            self.service.registry.network.as_ref().filter(|_| all_members::is_asked_for(&transaction))
        {
            return Box::pin(self.list_everywhere(network, caller, transaction, answer)).await;
        }
        self.run.push(Step { transaction, setup: &self.service.registry.setup, place: self.run.len() });
        self.waiting.push((caller, answer));
        if self.run.iter().map(|step| step.transaction.0.len()).sum::<usize>() >= RUN_COMMANDS {
            self.finish_run().await;
        }
    }

    /// The replies, once all earlier requests have theirs.
    async fn in_turn(&mut self) -> &mut Replies {
        // Boxed, so that the rare replies' state does not weigh on the common ones.
        Box::pin(self.finish_run()).await;
        &mut self.replies
    }

    async fn finish_run(&mut self) {
        let (style, mut next) = (self.settings.style(), 0);
        while next < self.run.len() && !self.link.is_broken() {
            match &self.service.registry.network {
                None => self.execute(next).await,
                Some(network) => Box::pin(self.execute_with_hosts(network, next)).await,
            }
            let (mut all_executed, mut waiting) = (mem::take(&mut self.executed), mem::take(&mut self.waiting));
            let count = all_executed.len();
            for (executed, (caller, answer)) in all_executed.drain(..).zip(waiting.drain(..count)) {
                if listing::has_large_pool(&executed.result) {
                    Box::pin(self.answer_in_pieces(caller, answer, executed, Listings::default())).await;
                    continue;
                }
                if executed.level.is_some() {
                    self.replies.ledger.committed(executed.level);
                }
                let code = code_of(&executed.result);
                self.replies.answer(caller, code, |out| answer.write(&executed.result, style, out));
            }
            (self.executed, self.waiting) = (all_executed, waiting);
            next += count;
            if next < self.run.len() {
                Box::pin(self.send()).await;
            }
        }
        self.run.clear();
        self.waiting.clear();
    }

    async fn execute(&mut self, first: usize) {
        let scales = Scales::starting_at(first);
        let level = self.shard.execute(&self.run[first..], &scales, Pace::LevelEach, &mut self.executed).await;
        self.level = self.level.max(level);
    }

    async fn execute_with_hosts(&mut self, network: &Network, first: usize) {
        let reserved = places::reserve(network, &self.run[first..]).await;
        self.execute(first).await;
        places::give_back(network, reserved, &self.run[first..], &self.executed).await;
    }

    /// It runs alone, and holds no key while it waits for the peers.
    async fn list_everywhere(
        &mut self,
        network: &Arc<Network>,
        caller: Caller,
        mut transaction: Transaction,
        mut answer: Answer,
    ) {
        self.finish_run().await;
        self.send().await;
        let style = self.settings.style();
        let (listings, known) = all_members::gather(network, &mut transaction, &mut answer, style).await;
        let Some(_claim) = self.link.claim(listings.weight_bytes()) else {
            return self.replies.answer(caller, Code::Congestion, |out| answer.refuse(Code::Congestion, style, out));
        };
        let executed = match known {
            Some(result) => Executed { result, level: None },
            None => {
                self.run.push(Step { transaction, setup: &self.service.registry.setup, place: 0 });
                self.execute_with_hosts(network, 0).await;
                self.run.clear();
                self.executed.remove(0)
            }
        };
        self.answer_in_pieces(caller, answer, executed, listings).await;
    }

    async fn answer_in_pieces(
        &mut self,
        caller: Caller,
        mut answer: Answer,
        Executed { mut result, level }: Executed<Step<'_>>,
        mut listings: Listings,
    ) {
        self.send().await;
        let style = self.settings.style();
        level.inspect(|_| self.replies.ledger.committed(level));
        listings.take_large_pools(&mut result, &mut answer, style);
        self.replies.answer(caller, code_of(&result), |out| answer.write(&result, style, out));
        // Otherwise the link retracts the reply, marks and all.
        if self.shard.durable(self.link.reign, self.level).await.is_ok() {
            self.link.reply(&mut Vec::new(), &mut self.replies.ledger, self.level);
            listings.send(self.link, &mem::take(&mut self.replies.bytes), self.level).await;
        }
    }

    /// Queues the replies so far, and waits until there is room for more.
    async fn send(&mut self) {
        self.link.reply(&mut self.replies.bytes, &mut self.replies.ledger, self.level);
        self.link.room().await;
    }
}

#[inline]
fn code_of(result: &Result<Vec<Outcome>, Failure>) -> Code {
    result.as_ref().map_or_else(|failure| failure.refusal.into(), |_| Code::Success)
}
