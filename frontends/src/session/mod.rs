//! The drivers, which serve every protocol that runs on the shards.
//!
//! A protocol is a [`Session`]: state that turns bytes into requests, and results into bytes. It has no socket, reads no
//! clock and never handles a level. The [`Driver`] has all of that, and so it alone ensures that replies leave in
//! order, and none before what it shows is durable.
//!
//! | module | job |
//! | --- | --- |
//! | `serve` | A connection's loop: wait, decode, execute in batches, encode, queue. |
//! | `driver` | A session's access to the engine, a write lock, a transaction. |
//! | `replies`, `outbox` | Replies as they are written, and while they wait for the disk and the socket. |
//! | `connection` | Input, timers and back-pressure. |
//! | `service` | Assigning each accepted connection to a shard. |
//! | `size_budget` | A bound on the results that a batch holds at once. |
//! | `logins` | Counting clients that log in after they have connected. |
//! | `pdbi` | What the sessions of both PDBI dialects do alike. |
//! | `datagrams` | The driver of UDP. |

mod connection;
mod datagrams;
mod driver;
mod logins;
mod outbox;
pub mod pdbi;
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

use crate::registries::write_lock::WritePermit;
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

/// One connection's state in a stream protocol. Only `decode`, `compact`, `context` and `encode` are required.
#[expect(async_fn_in_trait, reason = "a session stays on its shard, so its futures need not be Send")]
pub trait Session: Sized + 'static {
    /// What the engine runs for a request.
    type Procedure: Procedure<Error: From<Unwritable>>;
    /// The rest of a batched request: what only its reply needs.
    type Ticket<'input>;
    /// A request that can't join a batch. `Infallible` if there is none.
    type Command<'input>;
    type Fallback: Fallback;
    /// An open write transaction: `Box<WriteTransaction>`, unless the protocol keeps more state with it.
    type Writes: AsRef<WriteTransaction> + From<Box<WriteTransaction>>;

    /// A batch ends at this [weight](Self::weight), which bounds how long it holds its keys.
    const BATCH_WEIGHT: usize = 64;
    /// By default only a whole request resets the idle timer, so that a trickle of bytes can't keep a connection open.
    const ANY_INPUT_IS_ACTIVITY: bool = false;

    /// The next request in `input`, if it is whole. `input` is all that has arrived, less what `compact` has dropped.
    fn decode<'input>(&mut self, input: &'input [u8], driver: &mut Driver<Self>) -> Option<Request<'input, Self>>;

    /// For a protocol with a quicker way to read its commonest requests. It adds those that come next to the batch, as
    /// `decode` would give them, up to a weight of `room`, and returns their weight.
    #[inline(always)]
    fn decode_run<'input>(
        &mut self,
        _input: &'input [u8],
        _room: usize,
        _procedures: &mut Vec<Self::Procedure>,
        _tickets: &mut Vec<Self::Ticket<'input>>,
        _driver: &mut Driver<Self>,
    ) -> usize {
        0
    }

    /// Drops the input that has been decoded, once all its requests have run.
    fn compact(&mut self, input: &mut Vec<u8>, driver: &mut Driver<Self>);

    /// The context of an engine call whose first procedure is `first`.
    fn context(&mut self, first: &Self::Procedure) -> &<Self::Procedure as Procedure>::Context;

    /// Writes the reply to a batched request.
    fn encode(
        &mut self,
        procedure: &mut Self::Procedure,
        ticket: &mut Self::Ticket<'_>,
        executed: &mut Executed<Self::Procedure>,
        driver: &mut Driver<Self>,
    ) -> Encoded;

    /// Called before new input is decoded, to pick up reloaded settings.
    fn refresh(&mut self, _input: &mut [u8], _driver: &Driver<Self>) {}

    /// Runs a command, and writes its reply.
    async fn perform(&mut self, _command: Self::Command<'_>, _driver: &mut Driver<Self>) {
        unreachable!("a session that decodes commands performs them");
    }

    /// How long the client may be idle. It is asked after each activity.
    fn idle_timeout(&self) -> Option<Duration> {
        None
    }

    fn weight(_procedure: &Self::Procedure) -> usize {
        1
    }

    /// For a protocol that has work to do before or after an engine call.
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
        unreachable!("a session that defers a reply writes it here");
    }

    /// Called when the first procedure of an engine call is not admitted. It gets a [permit](Driver::write_permit)
    /// with which the procedure runs again, or else writes the error reply.
    async fn wait_for_lock(
        &self,
        _procedure: &Self::Procedure,
        _ticket: &Self::Ticket<'_>,
        _driver: &mut Driver<Self>,
    ) -> Option<WritePermit> {
        unreachable!("only a write lock keeps the first procedure out");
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
