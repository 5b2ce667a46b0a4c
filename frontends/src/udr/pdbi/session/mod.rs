//! One client's conversation.
//!
//! Retrievals and single-mode writes are gathered into a run, which goes to the engine as a whole. Any other request
//! first finishes the run, so replies are those of running every request by itself.

mod run;
mod transaction;

use std::time::Duration;

use dialbook_engine::{Level, Shard};

use super::failure::Failure;
use super::reply::Replies;
use super::request::{self, Options, Parsed, Request, Step};
use super::writing::Writing;
use super::{Service, Settings};
use crate::Follower;
use crate::command_log::Change;
use crate::net::{Access, Link, Received, deadline};
use crate::pdbi::{Framer, Iid};
use crate::transaction::Transaction;

pub struct Session<'a> {
    service: &'a Service,
    settings: Follower<Settings>,
    shard: &'a Shard,
    link: &'a mut Link,
    /// Set by `connect`.
    id: Option<u64>,
    is_single_mode: bool,
    idle_timeout: Option<Duration>,
    transaction: Transaction<Writing>,
    run: Vec<Step>,
    replies: Replies,
    /// Covers all that the replies so far report.
    level: Level,
    is_over: bool,
}

impl<'a> Session<'a> {
    pub fn new(service: &'a Service, shard: &'a Shard, link: &'a mut Link) -> Self {
        let settings = service.settings.follow();
        Self {
            service,
            shard,
            link,
            id: None,
            is_single_mode: false,
            idle_timeout: service.listener.idle_timeout_or(0),
            transaction: Transaction::None,
            run: Vec::new(),
            replies: Replies::new(service.registry.setup.schema, settings.check_sprn_type),
            settings,
            level: 0,
            is_over: false,
        }
    }

    pub async fn converse(mut self) {
        let (mut framer, mut input) = (Framer::default(), Vec::new());
        let connect_by = deadline(self.settings.connect_timeout);
        while !self.is_over {
            let limit = connect_by.filter(|_| self.id.is_none()).into_iter().chain(deadline(self.idle_timeout)).min();
            if self.transaction.receive(self.link, &mut input, limit).await != Received::Bytes {
                break;
            }
            self.level = self.transaction.carried_level(self.shard, self.level);
            self.settings.refresh();
            self.replies.tells_rn = self.settings.check_sprn_type;
            self.replies.ledger.begin();
            while !self.is_over
                && let Some(text) = framer.next(&input)
            {
                let parsed = request::parse(text, &self.service.registry.setup, self.settings.check_sprn_type);
                self.replies.ledger.asked(|| is_change(&parsed, &self.transaction).then(|| Change::new(text)));
                self.take(parsed).await;
            }
            framer.compact(&mut input);
            self.finish_run().await;
            self.link.reply(&mut self.replies.bytes, &mut self.replies.ledger, self.level);
            self.transaction.room(self.link).await;
        }
        self.id.into_iter().for_each(|id| self.service.members.leave(id));
    }

    async fn take(&mut self, mut parsed: Parsed) {
        if let Ok(Request::Step(step)) = &parsed.request
            && let Err(why) = self.link.strain().admit(|| step.demand())
            && self.id.is_some()
        {
            parsed.request = Err(Failure::Overloaded(why));
        }
        match parsed.request {
            Ok(Request::Step(step)) if self.can_join_run(&step) => self.add_to_run(step).await,
            _ => {
                self.finish_run().await;
                let iid = parsed.iid;
                let is_transactional =
                    matches!(parsed.request, Ok(Request::Begin { .. } | Request::End | Request::Abort));
                if let Err(failure) = Box::pin(self.perform(parsed)).await {
                    if is_transactional {
                        self.replies.ledger.transaction_failed(failure.code().into());
                    }
                    self.replies.failure(iid, failure);
                }
            }
        }
    }

    async fn perform(&mut self, Parsed { iid, is_connect, request, .. }: Parsed) -> Result<(), Failure> {
        self.is_over = matches!(request, Ok(Request::Disconnect));
        if self.transaction.take_expiry() {
            return Err(Failure::TxnExpired);
        }
        match (request, self.id) {
            (Err(failure @ (Failure::Syntax(_) | Failure::Missing(_))), _) => Err(failure),
            (_, Some(_)) if is_connect => Err(Failure::AlreadyConnected),
            (Ok(Request::Connect(options)), _) => self.connect(iid, options),
            (Err(failure), id) if is_connect || id.is_some() => Err(failure),
            (Err(_), _) | (_, None) => Err(Failure::NotConnected),
            (Ok(Request::Begin { access, timeout }), Some(id)) => self.begin(iid, id, access, timeout).await,
            (Ok(Request::End), _) => self.end(iid).await,
            (Ok(Request::Abort), _) => self.abort(iid),
            (Ok(Request::Step(step)), _) => self.step_in_transaction(step).await,
            (Ok(Request::Disconnect), _) => self.disconnect(iid),
            (Ok(Request::Status), _) => self.status(iid),
        }
    }

    fn connect(&mut self, iid: Iid, options: Options) -> Result<(), Failure> {
        self.replies.end = options.end;
        let joined = self.service.join(self.link, self.settings.crowded_idle_timeout);
        (self.id, self.is_over) = (joined.ok(), joined.is_err());
        let id = joined?;
        self.is_single_mode = options.is_single_mode;
        self.idle_timeout = options.idle_timeout.or(self.idle_timeout);
        let side = self.side();
        self.replies.success(iid, |data| _ = data.item("connectId", id).item("side", side));
        Ok(())
    }

    fn disconnect(&mut self, iid: Iid) -> Result<(), Failure> {
        if self.transaction.take().is_open() { Err(Failure::ActiveTxn) } else { self.done(iid) }
    }

    fn status(&mut self, iid: Iid) -> Result<(), Failure> {
        let (side, level) = (self.side(), self.level.max(self.shard.durable_level()));
        self.replies.success(iid, |data| _ = data.item("version", "1.0").item("side", side).item("dblevel", level));
        Ok(())
    }

    fn side(&self) -> &'static str {
        if self.shard.is_active() { "active" } else { "standby" }
    }

    fn done(&mut self, iid: Iid) -> Result<(), Failure> {
        self.replies.done(iid);
        Ok(())
    }

    /// Later replies may show what was so at this level.
    fn saw(&mut self, level: Level) {
        self.level = self.level.max(level);
    }
}

/// Whether it belongs in the command log.
fn is_change(parsed: &Parsed, transaction: &Transaction<Writing>) -> bool {
    match parsed.request {
        Ok(Request::Begin { access, .. }) => access == Access::Write,
        Ok(Request::End | Request::Abort) => !matches!(transaction, Transaction::Read),
        _ => parsed.is_update,
    }
}
