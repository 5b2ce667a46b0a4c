//! A session's access to the engine. Once it has read or written data, its next replies wait until that is durable.

use std::rc::Rc;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dialbook_engine::runtime::race;
use dialbook_engine::{Draft, Executed, Level, Procedure, Shard, Store, TableId, Unwritable};

use super::connection::Connection;
use super::{Replies, Session};
use crate::admission::Client;
use crate::admission::overload::{BufferReservation, LoadState};
use crate::base::Dependency;
use crate::base::clock::deadline;
use crate::registries::transaction::Transaction;
use crate::registries::write_lock::{Holder, LockAccess, Purpose, WriteGuard, WriteLock, WritePermit};
use crate::registries::write_transaction::WriteTransaction;
use crate::transport::deny;

/// Replies are queued when the input is used up, or there is this much of them.
const REPLY_GROUP_BYTES: usize = 64 << 10;

/// The state of the server and the client, as of the start of this iteration of the connection's loop.
#[derive(Clone, Copy)]
pub struct Conditions {
    pub now: Instant,
    pub client: Client,
    pub load_state: LoadState,
}

pub struct Driver<S: Session> {
    pub conditions: Conditions,
    pub replies: Replies<S::Fallback>,
    pub transaction: Transaction<S::Writes>,
    pub(super) shard: Rc<Shard>,
    pub(super) connection: Connection<S::Fallback>,
    pub(super) is_closing: bool,
    /// How many write transactions it has started, which is the number of the last.
    pub(super) transactions: u64,
    /// The highest level that its replies have depended on.
    level: Level,
    level_seen: Level,
    /// How many outcomes of the last engine call, from the first, may be shown although the whole of it may not yet.
    pub(super) early_outcomes: usize,
}

impl<S: Session> Driver<S> {
    pub(super) fn new(shard: Rc<Shard>, connection: Connection<S::Fallback>) -> Self {
        let conditions = Conditions {
            now: connection.io.now(),
            client: connection.registration.info.client,
            load_state: LoadState::default(),
        };
        let (replies, transaction) = (Replies::default(), Transaction::None);
        Self {
            conditions,
            replies,
            transaction,
            shard,
            connection,
            is_closing: false,
            transactions: 0,
            level: 0,
            level_seen: 0,
            early_outcomes: 0,
        }
    }

    /// Decodes no more. The replies so far are sent.
    pub fn close(&mut self) {
        self.is_closing = true;
    }

    /// Whether it has been [closed](Self::close), or the client can no longer be reached.
    pub fn is_closing(&self) -> bool {
        self.is_closing || self.connection.outbox.is_broken()
    }

    /// Whether the server has asked the connection to close.
    pub fn is_shutting_down(&self) -> bool {
        self.connection.registration.cancellation.is_cancelled()
    }

    /// Lets any thread ask for that.
    pub fn cancellation(&self) -> &tokio_util::sync::CancellationToken {
        &self.connection.registration.cancellation
    }

    /// Counts and reports a client that is refused after its socket was accepted, and closes.
    pub fn deny(&mut self, why: &str) {
        deny(self.connection.registration.listener, self.conditions.client.address, why, &self.connection.counters);
        self.close();
    }

    /// Closes the listener's connection that has been idle longest, if that is at least `idle`.
    pub(super) fn evict_idlest(&self, idle: Duration) {
        if self.connection.registration.evict_idlest(idle) {
            let address = self.conditions.client.address;
            tracing::warn!("closed a connection that was idle for over {idle:?}, as {address} needs one");
        }
    }

    /// Reserves part of the clients' memory budget for what a session keeps besides its buffers, if there is room.
    pub fn reserve_memory(&self, bytes: usize) -> Option<BufferReservation> {
        self.connection.reserve_memory(bytes)
    }

    /// False on a standby.
    pub fn is_active(&self) -> bool {
        self.shard.is_active()
    }

    /// Why the server's state in its cluster allows no write now.
    #[inline]
    pub fn write_restriction(&self) -> Option<Unwritable> {
        self.shard.generation().unready().map(Unwritable::Unready).or(self.shard.write_restriction())
    }

    /// The highest level that no crash can undo.
    pub fn durable_level(&self) -> Level {
        self.shard.durable_level()
    }

    /// The level of the data that the session last read or wrote.
    pub fn level_seen(&self) -> Level {
        self.level_seen
    }

    /// No lower than any level that a client has been told of, or that this one is about to be.
    pub fn level(&mut self) -> Level {
        let generation = self.shard.generation();
        let level = self.shard.surviving(self.level).max(self.shard.durable_level());
        self.depend_on(Dependency { generation, level });
        level
    }

    /// Runs procedures in order until one is not admitted.
    #[inline]
    pub async fn execute<R>(&mut self, procedures: &[R], context: &R::Context, executed: &mut Vec<Executed<R>>)
    where
        R: Procedure<Error: From<Unwritable>>,
    {
        let dependency = Dependency::execute(&self.shard, procedures, context, executed).await;
        self.depend_on(dependency);
        if self.replies.is_tentative && self.replies.tentative.is_empty() {
            let is_durable = |one: &&Executed<R>| dependency.of_one(one).verdict(&self.shard) == Some(Ok(()));
            self.early_outcomes = executed.iter().take_while(is_durable).count();
        }
    }

    /// A snapshot that has all that this client has written or seen, and that waits for no other write.
    pub async fn past_snapshot(&mut self, tables: &[TableId]) -> Result<Store, Unwritable> {
        let snapshot = self.shard.past_snapshot(tables, self.shard.surviving(self.level)).await;
        if let Some(why) = snapshot.generation().unready() {
            return Err(Unwritable::Unready(why));
        }
        self.depend_on(Dependency::of(&snapshot));
        Ok(snapshot)
    }

    /// A durable level that has all that this client has written or seen, and how many keys each table has at it.
    pub async fn counts(&mut self, tables: &[TableId]) -> Result<(Level, Vec<u64>), Unwritable> {
        self.level();
        self.wait_durable().await?;
        let generation = self.shard.generation();
        if let Some(why) = generation.unready() {
            return Err(Unwritable::Unready(why));
        }
        let (level, counts) = self.shard.counts(tables);
        self.depend_on(Dependency { generation, level });
        Ok((level, counts))
    }

    /// Queues for a write lock. Once `timeout` is over or the client has gone, a transaction that holds it makes this fail.
    pub async fn lock(
        &mut self,
        lock: &Arc<WriteLock>,
        purpose: Purpose,
        timeout: Duration,
    ) -> Result<WriteGuard, Holder> {
        self.queue();
        let time_out = (!timeout.is_zero()).then(|| self.connection.io.sleep_until(self.connection.io.now() + timeout));
        let gives_up = async {
            if let Some(time_out) = time_out {
                race(time_out, self.connection.hung_up()).await;
            }
        };
        lock.acquire_until(purpose, gives_up).await
    }

    /// The same for a transaction. `connection` is the number that other clients are shown, or 0 if it has none.
    pub async fn lock_for_transaction(
        &mut self,
        lock: &Arc<WriteLock>,
        connection: u64,
        timeout: Duration,
    ) -> Result<WriteGuard, Holder> {
        let holder = Holder { connection, address: self.conditions.client.address };
        self.lock(lock, Purpose::Transaction(holder), timeout).await
    }

    /// Queues for the lock on behalf of one write that commits by itself.
    pub async fn write_permit(&mut self, access: &LockAccess, timeout: Duration) -> Result<WritePermit, Holder> {
        self.lock(access.lock(), Purpose::OneWrite, timeout).await.map(|guard| access.permit(guard))
    }

    /// Opens a write transaction, with no time limit if `lifetime` is zero. It ends again if the next reply is withdrawn.
    pub async fn begin(
        &mut self,
        guard: WriteGuard,
        tables: &'static [TableId],
        lifetime: Duration,
    ) -> Result<(), Unwritable> {
        let draft = Draft::open(&self.shard, tables).await?;
        let writes = WriteTransaction::new(draft, guard, deadline(self.connection.io.now(), lifetime));
        self.depend_on(writes.dependency());
        self.transaction = Transaction::Write(writes.into());
        self.transactions += 1;
        if self.replies.is_tentative {
            self.replies.begins = Some(self.transactions);
        }
        Ok(())
    }

    /// Commits a transaction, and returns its level. `None` if it changed nothing.
    pub async fn commit(&mut self, writes: S::Writes) -> Result<Option<Level>, Unwritable>
    where
        S: Session<Writes = Box<WriteTransaction>>,
    {
        let commit = async |shard: &Shard, writes: S::Writes| {
            let outcome = writes.commit(shard).await;
            (outcome.ok().flatten().unwrap_or(0), outcome)
        };
        self.commit_with(writes, commit).await
    }

    /// For a transaction that calls the engine itself. `commit` returns the level that its outcome depends on.
    pub async fn commit_with<T>(
        &mut self,
        writes: S::Writes,
        commit: impl AsyncFnOnce(&Shard, S::Writes) -> (Level, T),
    ) -> T {
        let generation = writes.as_ref().draft.generation();
        let (level, outcome) = commit(&self.shard, writes).await;
        self.depend_on_more(Dependency { generation, level });
        outcome
    }

    /// Lends the open write transaction to `work`. The next replies wait for all that the transaction has read.
    pub async fn in_transaction<T>(&mut self, work: impl AsyncFnOnce(&Shard, &mut S::Writes) -> T) -> T {
        let Transaction::Write(writes) = &mut self.transaction else { unreachable!("the session has checked") };
        let outcome = work(&self.shard, writes).await;
        let dependency = writes.as_ref().dependency();
        self.depend_on(dependency);
        outcome
    }

    /// The same for a batch. `work` gives a result for each of its procedures, so that the transaction can't expire
    /// between two of them and leave the rest to commit by themselves.
    pub async fn execute_in_transaction<R: Procedure>(
        &mut self,
        executed: &mut Vec<Executed<R>>,
        work: impl AsyncFnOnce(&Shard, &mut S::Writes) -> Vec<Result<R::Output, R::Error>>,
    ) {
        // Boxed, so that the future of the common path stays small.
        let results = Box::pin(self.in_transaction(work)).await;
        let depends_on = self.level_seen;
        executed.extend(results.into_iter().map(|result| Executed { result, level: None, depends_on }));
    }

    /// Waits until what has been read is durable, so that the next replies can't be withdrawn. They may then go in
    /// pieces, or have effects of their own.
    pub async fn wait_durable(&mut self) -> Result<(), Unwritable> {
        self.queue();
        let Some(dependency) = self.replies.dependency.filter(|_| self.replies.is_tentative) else { return Ok(()) };
        dependency.durable(&self.shard).await?;
        self.replies.is_tentative = false;
        Ok(())
    }

    /// The same, but it gives up after `timeout`.
    pub async fn wait_durable_for(&mut self, timeout: Duration) -> Result<(), Unwritable> {
        let time_out = self.connection.io.sleep_until(self.connection.io.now() + timeout);
        race(self.wait_durable(), time_out).await.unwrap_or(Err(Unwritable::Unconfirmed))
    }

    /// Queues the replies so far, and waits until there is room for more.
    #[inline]
    pub async fn flush(&mut self) {
        self.queue();
        while self.connection.outbox.is_full() {
            let expiry = self.connection.sleep_until(self.transaction.deadline());
            Box::pin(race(self.connection.progress(), expiry)).await;
            self.end_stale_transaction();
        }
    }

    /// Between two slices of long work: flushes, and lets the shard's other connections run.
    pub async fn yield_now(&mut self) {
        self.flush().await;
        self.connection.io.yield_now().await;
        self.end_stale_transaction();
    }

    #[inline]
    pub(super) fn has_full_group(&self) -> bool {
        self.replies.bytes.len() >= REPLY_GROUP_BYTES
    }

    #[inline]
    pub(super) fn queue(&mut self) {
        self.connection.queue(&mut self.replies, self.conditions.now);
    }

    /// Ends a write transaction that has expired, or whose begin reply has been withdrawn.
    #[inline]
    pub(super) fn end_stale_transaction(&mut self) {
        if self.transaction.is_writing() {
            if self.connection.outbox.has_withdrawn_begin(self.transactions) {
                self.transaction = Transaction::None;
            }
            self.transaction.expire_if_due(self.connection.io.now());
        }
    }

    /// For a request that is performed alone. Its reply starts with no dependency but an open transaction's.
    pub(super) fn start_command(&mut self) {
        self.end_stale_transaction();
        self.replies.is_tentative = false;
        if let Transaction::Write(writes) = &self.transaction {
            self.depend_on(writes.as_ref().dependency());
        }
    }

    /// Sets the dependency of the replies from here on.
    #[inline]
    fn depend_on(&mut self, dependency: Dependency) {
        self.replies.is_tentative = false;
        self.depend_on_more(dependency);
    }

    /// The same, in addition to what they depend on already.
    #[inline]
    fn depend_on_more(&mut self, dependency: Dependency) {
        self.early_outcomes = 0;
        (self.level, self.level_seen) = (self.level.max(dependency.level), dependency.level);
        if dependency.verdict(&self.shard) == Some(Ok(())) {
            return;
        }
        let is_needed = self.replies.is_tentative || !self.replies.tentative.is_empty();
        self.replies.dependency = Some(match self.replies.dependency.filter(|_| is_needed) {
            // If the generations differ, the earlier one has ended, and so is the stricter dependency.
            Some(earlier) if earlier.generation == dependency.generation || self.replies.is_tentative => {
                Dependency { level: earlier.level.max(dependency.level), ..earlier }
            }
            Some(_) => {
                self.queue();
                dependency
            }
            None => dependency,
        });
        self.replies.is_tentative = true;
    }
}
