//! The tasks of several machines, on one real thread and a virtual clock.
//!
//! Time moves from one event to the next. A task that blocks, as on a sync, moves it on only for itself: what the task
//! does afterwards bears the later time, and its thread runs nothing else until then.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::mem;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use dialbook_engine::testkit::host::{self, Host};
use dialbook_engine::testkit::scheduler::random;

use super::machine::{Machine, MachineId, OUTSIDE, Time};

/// The time of one turn of a shard's event loop, and the most that waking another thread takes.
const TURN: Duration = Duration::from_micros(30);

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct ThreadId(usize);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct TaskId(u64);

/// Of events at one time, the first to be scheduled comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct EventId(Time, u64);

enum Event {
    Poll(TaskId),
    Wake(Waker),
}

struct Thread {
    machine: MachineId,
    is_shard: bool,
    busy_until: Time,
}

struct Task {
    thread: ThreadId,
    /// `None` while it runs.
    future: Option<host::Task>,
    waker: Waker,
    /// The earliest poll that is scheduled.
    due: Option<Time>,
}

#[derive(Default)]
struct Executor {
    now: Time,
    current: ThreadId,
    events: BTreeMap<EventId, Event>,
    events_scheduled: u64,
    tasks: BTreeMap<TaskId, Task>,
    tasks_spawned: u64,
    threads: Vec<Thread>,
    machines: Vec<Machine>,
    /// A digest of which task ran when.
    trace: u64,
}

thread_local! {
    static EXECUTOR: RefCell<Executor> = RefCell::default();
}

/// Dropping a future may wake others, so none is dropped in here.
fn with<T>(work: impl FnOnce(&mut Executor) -> T) -> T {
    EXECUTOR.with_borrow_mut(work)
}

impl Executor {
    fn schedule(&mut self, time: Time, event: Event) -> EventId {
        self.events_scheduled += 1;
        let id = EventId(time, self.events_scheduled);
        self.events.insert(id, event);
        id
    }

    fn wake(&mut self, id: TaskId) {
        let Some(task) = self.tasks.get_mut(&id) else { return };
        let time = if task.thread == self.current { self.now } else { self.now + TURN * random().u32(..16) / 16 };
        if task.due.is_none_or(|due| time < due) {
            task.due = Some(time);
            self.schedule(time, Event::Poll(id));
        }
    }

    /// Whether the task can run now. If its thread is blocked, the task is rescheduled.
    fn admit(&mut self, id: TaskId) -> bool {
        let Some(task) = self.tasks.get_mut(&id) else { return false };
        let thread = &self.threads[task.thread.0];
        let free_at = thread.busy_until.max(self.machines[thread.machine].frozen_until);
        task.due = (free_at > self.now).then_some(free_at);
        if free_at > self.now {
            self.schedule(free_at, Event::Poll(id));
        }
        free_at <= self.now
    }

    fn tasks_where(&self, is_wanted: impl Fn(&Thread) -> bool) -> Vec<TaskId> {
        self.tasks.iter().filter(|(_, task)| is_wanted(&self.threads[task.thread.0])).map(|(&id, _)| id).collect()
    }
}

impl Wake for TaskId {
    fn wake(self: Arc<Self>) {
        with(|executor| executor.wake(*self));
    }
}

/// Begins at time zero, on a thread of the machine [`OUTSIDE`].
pub fn start(machines: Vec<Machine>) {
    with(|executor| *executor = Executor { machines, ..Executor::default() });
    new_thread(OUTSIDE);
    let host = Host {
        time_since_boot: || {
            let now = now();
            with_machine(current_machine(), |machine| machine.time_since_boot(now))
        },
        spawn: |task| _ = spawn(current_thread(), task),
        run_shards,
        wait_for_sync: || {
            let duration = with_machine(current_machine(), Machine::next_sync);
            with(|executor| executor.now += duration);
        },
    };
    host.install();
}

pub fn end_all() {
    drop(with(|executor| mem::take(&mut executor.tasks)));
    host::end_turn();
}

/// Handles the next event.
pub fn step() {
    let (EventId(time, _), event) = with(|executor| executor.events.pop_first()).expect("some task is waiting");
    with(|executor| executor.now = time);
    match event {
        Event::Wake(waker) => waker.wake(),
        Event::Poll(id) if with(|executor| executor.admit(id)) => poll(id),
        Event::Poll(_) => {}
    }
    with(|executor| (executor.now, executor.current) = (time, ThreadId::default()));
}

fn poll(id: TaskId) {
    let taken = with(|executor| {
        let task = executor.tasks.get_mut(&id)?;
        executor.current = task.thread;
        executor.trace = (executor.trace.rotate_left(7) ^ id.0).wrapping_add(executor.now.as_nanos() as u64);
        Some((task.future.take()?, task.waker.clone()))
    });
    let Some((mut future, waker)) = taken else { return };
    let has_ended = future.as_mut().poll(&mut Context::from_waker(&waker)).is_ready();
    let mut future = Some(future);
    with(|executor| {
        match executor.tasks.get_mut(&id) {
            Some(task) if !has_ended => task.future = future.take(),
            _ => _ = executor.tasks.remove(&id),
        }
        executor.threads[executor.current.0].busy_until = executor.now;
    });
    drop(future);
    with(|executor| executor.now += TURN);
    host::end_turn();
}

fn run_shards() {
    let (caller, machine) = (current_thread(), current_machine());
    with(|executor| executor.tasks_where(|it| it.machine == machine && it.is_shard)).into_iter().for_each(poll);
    with(|executor| executor.current = caller);
}

pub fn now() -> Time {
    with(|executor| executor.now)
}

pub fn trace() -> u64 {
    with(|executor| executor.trace)
}

pub fn current_thread() -> ThreadId {
    with(|executor| executor.current)
}

pub fn current_machine() -> MachineId {
    with(|executor| executor.threads[executor.current.0].machine)
}

pub fn with_machine<T>(id: MachineId, work: impl FnOnce(&mut Machine) -> T) -> T {
    with(|executor| work(&mut executor.machines[id]))
}

/// Runs `look` with the clock of the thread's machine.
pub fn as_if_on<T>(thread: ThreadId, look: impl FnOnce() -> T) -> T {
    let caller = with(|executor| mem::replace(&mut executor.current, thread));
    let seen = look();
    with(|executor| executor.current = caller);
    seen
}

pub fn new_thread(machine: MachineId) -> ThreadId {
    with(|executor| {
        executor.threads.push(Thread { machine, is_shard: false, busy_until: Time::ZERO });
        ThreadId(executor.threads.len() - 1)
    })
}

pub fn new_shard_thread(machine: MachineId) -> ThreadId {
    let thread = new_thread(machine);
    with(|executor| executor.threads[thread.0].is_shard = true);
    thread
}

pub fn spawn(thread: ThreadId, future: host::Task) -> TaskId {
    with(|executor| {
        executor.tasks_spawned += 1;
        let id = TaskId(executor.tasks_spawned);
        executor.tasks.insert(id, Task { thread, future: Some(future), waker: Arc::new(id).into(), due: None });
        executor.wake(id);
        id
    })
}

pub fn abort(id: TaskId) {
    drop(with(|executor| executor.tasks.remove(&id)));
}

/// Ends all of a machine's tasks.
pub fn kill(machine: MachineId) {
    with(|executor| executor.tasks_where(|thread| thread.machine == machine)).into_iter().for_each(abort);
}

/// The time at which the machine is no longer frozen, and none of its threads is blocked.
pub fn unblocked_at(machine: MachineId) -> Time {
    with(|executor| {
        let threads = executor.threads.iter().filter(|thread| thread.machine == machine);
        threads.map(|thread| thread.busy_until).fold(executor.machines[machine].frozen_until, Time::max)
    })
}

/// Wakes a task at a time, unless it is dropped first.
#[derive(Default)]
pub struct Alarm(Option<EventId>);

impl Alarm {
    pub fn poll_at(&mut self, time: Time, context: &Context<'_>) -> Poll<()> {
        with(|executor| {
            if time <= executor.now {
                return Poll::Ready(());
            }
            if self.0.is_none_or(|EventId(set_for, _)| set_for != time) {
                let replaced = self.0.replace(executor.schedule(time, Event::Wake(context.waker().clone())));
                replaced.map(|event| executor.events.remove(&event));
            }
            Poll::Pending
        })
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        if let Some(event) = self.0 {
            with(|executor| executor.events.remove(&event));
        }
    }
}

/// Like tokio's, it is timed by a clock that stops in a suspend.
pub struct Sleep {
    machine: MachineId,
    /// Measured in the time for which the machine has been awake.
    deadline: Duration,
    alarm: Alarm,
}

pub fn sleep(duration: Duration) -> Sleep {
    let (machine, now) = (current_machine(), now());
    let deadline = with_machine(machine, |it| now.saturating_sub(it.suspended_for) + it.true_duration(duration));
    Sleep { machine, deadline, alarm: Alarm::default() }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<()> {
        let time = self.deadline + with_machine(self.machine, |machine| machine.suspended_for);
        self.alarm.poll_at(time, context)
    }
}
