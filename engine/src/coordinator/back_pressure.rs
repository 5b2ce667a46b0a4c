//! Keeps writers from running far ahead of the disk.
//!
//! A procedure's write size is known only after it has run. One that writes more than the log's backlog allows is
//! undone, and waits here with no lock held. Read-only procedures never wait here.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::task::{Poll, Waker};

use crate::limits::{BUSY_BACKLOG_BYTES, FULL_BACKLOG_BYTES, SMALL_WRITE_BYTES};
use crate::{Level, Shard};

/// One shard's waiting writers, first in first out.
#[derive(Default)]
pub(crate) struct WaitingWriters {
    queue: VecDeque<Waiter>,
    next_id: u64,
}

struct Waiter {
    id: u64,
    /// The highest queued level at the time that this writer reached the head of the queue.
    behind: Option<Level>,
    waker: Option<Waker>,
}

/// Permission to write one slice however large the backlog is. Dropping it wakes the next writer.
pub(super) struct WritePermit<'a> {
    shard: &'a Shard,
    id: u64,
}

impl Drop for WritePermit<'_> {
    fn drop(&mut self) {
        let queue = &mut self.shard.waiting_writers.borrow_mut().queue;
        if let Some(at) = queue.iter().position(|waiter| waiter.id == self.id) {
            queue.remove(at);
        }
        if let Some(waker) = queue.front_mut().and_then(|first| first.waker.take()) {
            waker.wake();
        }
    }
}

impl Shard {
    /// How many bytes of records and undo data a slice may write without a permit.
    #[inline]
    pub(super) fn write_allowance(&self) -> usize {
        match self.common.commit.backlog_bytes() {
            ..BUSY_BACKLOG_BYTES if self.waiting_writers.borrow().queue.is_empty() => usize::MAX,
            ..FULL_BACKLOG_BYTES => SMALL_WRITE_BYTES,
            _ => 0,
        }
    }

    pub(super) async fn write_permit(&self) -> WritePermit<'_> {
        let id = {
            let writers = &mut *self.waiting_writers.borrow_mut();
            writers.next_id += 1;
            writers.queue.push_back(Waiter { id: writers.next_id, behind: None, waker: None });
            writers.next_id
        };
        let permit = WritePermit { shard: self, id };
        poll_fn(|context| {
            let queue = &mut self.waiting_writers.borrow_mut().queue;
            let at = queue.iter().position(|waiter| waiter.id == id).expect("its permit keeps it in the queue");
            if at == 0 {
                self.request_flush_notice();
                if self.may_write(*queue[0].behind.get_or_insert(self.common.commit.queued_level())) {
                    return Poll::Ready(());
                }
            }
            queue[at].waker = Some(context.waker().clone());
            Poll::Pending
        })
        .await;
        permit
    }

    /// Small writes can keep the backlog busy indefinitely. To avoid starvation, a writer also proceeds once everything
    /// that was queued ahead of it is final.
    fn may_write(&self, behind: Level) -> bool {
        let commit = &self.common.commit;
        commit.backlog_bytes() < BUSY_BACKLOG_BYTES || commit.final_level() >= behind
    }

    /// Wakes the first writer if it may go on. Returns whether any is waiting.
    pub(crate) fn wake_first_writer(&self) -> bool {
        let queue = &mut self.waiting_writers.borrow_mut().queue;
        let Some(first) = queue.front_mut() else { return false };
        if first.behind.is_some_and(|behind| self.may_write(behind))
            && let Some(waker) = first.waker.take()
        {
            waker.wake();
        }
        true
    }
}
