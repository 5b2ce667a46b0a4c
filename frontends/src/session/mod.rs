//! The drivers, which serve every protocol that runs on the shards.
//!
//! A protocol is a [`Session`]: state that turns bytes into requests, and results into bytes. It has no socket, reads no
//! clock and never handles a level. The [`Driver`] has all of that, and so it alone keeps the promises: replies leave in
//! order, and none before what it shows is durable.
//!
//! | module | job |
//! | --- | --- |
//! | `serve` | A connection's loop: wait, decode, execute in batches, encode, queue. |
//! | `driver` | What a session may ask for: the engine, a write lock, a transaction. |
//! | `replies`, `outbox` | Replies as they are written, and while they wait for the disk and the socket. |
//! | `connection` | Input, timers and back-pressure. |
//! | `service` | Giving each accepted connection to a shard. |
//! | `size_budget` | A bound on the results that a batch holds at once. |
//! | `logins` | Counting clients that log in after they have connected. |
//! | `datagrams` | The driver of UDP. |

mod connection;
mod datagrams;
mod driver;
mod logins;
mod outbox;
mod replies;
mod serve;
mod service;
mod size_budget;

use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use dialbook_engine::{Executed, Procedure, Unwritable};

pub use datagrams::{DatagramHandler, serve_datagrams};
pub use driver::{Conditions, Driver};
pub use logins::{Login, Logins};
pub use replies::{Fallback, Replies, ReplyCode};
#[cfg(feature = "testkit")]
pub(crate) use service::serve_connection;
pub use service::{Service, serve_streams};
pub use size_budget::SizeBudget;

use crate::registries::write_lock::{Holder, LockAccess};
use crate::registries::write_transaction::WriteTransaction;

/// A request, decoded.
pub enum Request<'input, S: Session> {
    /// It joins the batch, which the engine runs as a whole.
    Batched(S::Procedure, S::Ticket<'input>),
    /// It is [performed](Session::perform) by itself, once all before it have their replies.
    Alone(S::Command<'input>),
}

/// Whether [`Session::encode`] has written the reply.
#[derive(PartialEq, Eq)]
pub enum Encoded {
    Done,
    /// It has to wait for something, in [`Session::encode_later`].
    Later,
}

/// One connection's state in a stream protocol. The methods with a body are for those that need them.
#[expect(async_fn_in_trait, reason = "a session stays on its shard, so its futures need not be Send")]
pub trait Session: Sized + 'static {
    /// What the engine runs for a request.
    type Procedure: Procedure<Error: From<Unwritable>>;
    /// What else the request's reply needs to know of it.
    type Ticket<'input>;
    /// A request that can't join a batch.
    type Command<'input>;
    type Fallback: Fallback;
    /// An open write transaction.
    type Writes: AsRef<WriteTransaction>;

    /// A batch ends at this [weight](Self::weight), which bounds how long it holds its keys.
    const BATCH_WEIGHT: usize;
    /// Otherwise only a whole request is, so that a trickle of bytes can't keep a connection for ever.
    const ANY_INPUT_IS_ACTIVITY: bool = false;

    /// Starts a turn. `input` is all that has arrived, less what [`compact`](Self::compact) has dropped.
    fn refresh(&mut self, input: &mut [u8], driver: &Driver<Self>);

    /// The next request in `input`, if it is whole.
    fn decode<'input>(&mut self, input: &'input [u8], driver: &mut Driver<Self>) -> Option<Request<'input, Self>>;

    /// Ends a turn, by dropping what has been decoded.
    fn compact(&mut self, input: &mut Vec<u8>, driver: &mut Driver<Self>);

    /// For a visit to the engine that starts with `first`.
    fn context(&mut self, first: &Self::Procedure) -> &<Self::Procedure as Procedure>::Context;

    fn encode(
        &mut self,
        procedure: &mut Self::Procedure,
        ticket: &mut Self::Ticket<'_>,
        executed: &mut Executed<Self::Procedure>,
        driver: &mut Driver<Self>,
    ) -> Encoded;

    /// It may turn out to be a request for the next batch.
    async fn perform<'input>(
        &mut self,
        command: Self::Command<'input>,
        driver: &mut Driver<Self>,
    ) -> Option<(Self::Procedure, Self::Ticket<'input>)>;

    /// How long the client may be idle. It is asked after each activity.
    fn idle_timeout(&self) -> Option<Duration>;

    fn weight(_procedure: &Self::Procedure) -> usize {
        1
    }

    /// For work before and after a visit to the engine.
    async fn execute(
        &mut self,
        procedures: &[Self::Procedure],
        executed: &mut Vec<Executed<Self::Procedure>>,
        driver: &mut Driver<Self>,
    ) {
        driver.execute(procedures, self.context(&procedures[0]), executed).await;
    }

    async fn encode_later(
        &mut self,
        _procedure: &mut Self::Procedure,
        _ticket: &mut Self::Ticket<'_>,
        _executed: &mut Executed<Self::Procedure>,
        _driver: &mut Driver<Self>,
    ) {
        unreachable!("a session that puts a reply off writes it here");
    }

    /// For a procedure that was not admitted: the write lock that it has to queue for, and for how long. Without one,
    /// it starts the next visit to the engine.
    fn lock_for(&self, _procedure: &Self::Procedure, _ticket: &Self::Ticket<'_>) -> Option<(LockAccess, Duration)> {
        None
    }

    /// For a procedure that has queued in vain.
    fn encode_locked_out(
        &mut self,
        _procedure: &Self::Procedure,
        _ticket: &Self::Ticket<'_>,
        _holder: Holder,
        _driver: &mut Driver<Self>,
    ) {
        unreachable!("a session that has a write lock answers here");
    }

    /// When it next wants [`on_timer`](Self::on_timer).
    fn deadline(&self) -> Option<Instant> {
        None
    }

    fn on_timer(&mut self, _driver: &mut Driver<Self>) {}

    /// Ready if it has something to [decode](Self::decode) that did not come from the client.
    fn poll_event(&self, _context: &mut Context<'_>) -> Poll<()> {
        Poll::Pending
    }

    /// The server is closing the connection.
    fn on_shutdown(&mut self, _driver: &mut Driver<Self>) {}
}
