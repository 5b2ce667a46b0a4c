//! The memory budget of background work: reading files, dry runs, exports and checking passwords.
//!
//! Background work may always have a small share of the limit, so that a full server can still be exported and emptied. Beyond
//! that it only borrows what the data does not need, up to a ceiling below the alarm that refuses writes. A job reserves
//! before it allocates, and fails if there is no room. A large one also fails when the room is needed back.
//!
//! Memory belongs to the process, so a process has one budget. In a tool, its limit is the cgroup's or the machine's.

use std::sync::LazyLock;
use std::time::Duration;
use std::{fmt, io};

use parking_lot::Mutex;

use super::system::{self, Resident, Statm};

/// What background work may always have is this share, one in so many, of the limit.
const SHARE_DIVISOR: u64 = 16;
const MIN_SHARE_BYTES: u64 = 4 << 20;
/// A job that holds no more than this part of the share is small. Large jobs can't take its room.
const SMALL_JOB_DIVISOR: u64 = 4;
/// Background work borrows up to these, of the limit. Each is 5 below where writes are refused.
pub(super) const USED_CEILING_PERCENT: u64 = 80;
pub(super) const RESIDENT_CEILING_PERCENT: u64 = 90;
/// Enough for a hash that `dialbook hash-password` has made.
const PRIORITY_BYTES: u64 = 20 << 20;
/// A reservation grows by at least this, so that a job can ask for a few bytes at a time.
const STEP_BYTES: u64 = 64 << 10;
/// How often a job that is waiting looks whether its memory is needed back.
pub const RECALL_POLL: Duration = Duration::from_millis(20);

pub(super) static BUDGET: LazyLock<Budget> = LazyLock::new(|| {
    let statm = Statm::open().ok();
    let measure = move || statm.as_ref().and_then(Statm::resident).unwrap_or_default();
    Budget::new(system::memory_limit().unwrap_or(u64::MAX), measure)
});

#[derive(Clone, Debug, thiserror::Error)]
#[error(
    "there is not enough memory for {purpose}: it needs at least {} MiB, and {} MiB of the limit of {} MiB are otherwise in use",
    needed_bytes.div_ceil(1 << 20), other_bytes >> 20, limit_bytes >> 20
)]
pub struct NoMemory {
    purpose: &'static str,
    needed_bytes: u64,
    other_bytes: u64,
    limit_bytes: u64,
    /// Other jobs hold much, so it may fit when they have ended.
    pub may_fit_later: bool,
}

impl NoMemory {
    /// The one that `error` was made from, if any.
    pub fn of(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }
}

impl From<NoMemory> for io::Error {
    fn from(error: NoMemory) -> Self {
        Self::new(io::ErrorKind::OutOfMemory, error)
    }
}

pub(super) struct Budget {
    state: Mutex<State>,
    measure: Box<dyn Fn() -> Resident + Send + Sync>,
}

#[derive(Default)]
struct State {
    limit_bytes: u64,
    /// Resident and free, at the last scan of the heap.
    free_heap_bytes: u64,
    reserved_bytes: u64,
    /// The part of that which resident memory may not show.
    unmeasured_bytes: u64,
    /// The part that small jobs have.
    small_bytes: u64,
    /// The most that was reserved since this was last taken.
    peak_bytes: u64,
}

impl State {
    fn share_bytes(&self) -> u64 {
        (self.limit_bytes / SHARE_DIVISOR).max(MIN_SHARE_BYTES)
    }

    fn is_small(&self, bytes: u64) -> bool {
        bytes <= self.share_bytes() / SMALL_JOB_DIVISOR
    }
}

impl Budget {
    fn new(limit_bytes: u64, measure: impl Fn() -> Resident + Send + Sync + 'static) -> Self {
        Self { state: Mutex::new(State { limit_bytes, ..State::default() }), measure: Box::new(measure) }
    }

    pub fn set_limit(&self, bytes: u64) {
        self.state.lock().limit_bytes = bytes;
    }

    pub fn set_free_heap(&self, bytes: u64) {
        self.state.lock().free_heap_bytes = bytes;
    }

    pub fn reserved_bytes(&self) -> u64 {
        self.state.lock().reserved_bytes
    }

    /// The most that was reserved since the last call.
    pub fn take_peak(&self) -> u64 {
        let state = &mut *self.state.lock();
        std::mem::replace(&mut state.peak_bytes, state.reserved_bytes)
    }

    /// Whether all that is reserved fits, with `more_bytes` for a job that has `own`.
    fn check(&self, state: &State, own: &Reservation, more_bytes: u64) -> Result<(), NoMemory> {
        let is_small = state.is_small(own.bytes.saturating_add(more_bytes));
        let sharing_bytes = if is_small { state.small_bytes } else { state.reserved_bytes };
        if sharing_bytes.saturating_add(more_bytes) <= state.share_bytes() {
            return Ok(());
        }
        let resident_bytes = (self.measure)().bytes + state.unmeasured_bytes;
        let used_bytes = resident_bytes.saturating_sub(state.free_heap_bytes);
        let fits = |bytes: u64, percent| bytes.saturating_add(more_bytes) <= state.limit_bytes / 100 * percent;
        if fits(used_bytes, USED_CEILING_PERCENT) && fits(resident_bytes, RESIDENT_CEILING_PERCENT) {
            return Ok(());
        }
        Err(NoMemory {
            purpose: own.purpose,
            needed_bytes: own.bytes.saturating_add(more_bytes),
            other_bytes: used_bytes.saturating_sub(own.bytes),
            limit_bytes: state.limit_bytes,
            may_fit_later: !state.is_small(state.reserved_bytes - own.bytes),
        })
    }
}

/// A job's part of the budget, until it is dropped.
pub struct Reservation {
    budget: &'static Budget,
    /// For a message, as in "not enough memory for ...".
    purpose: &'static str,
    /// What the job has asked for.
    wanted_bytes: u64,
    /// What it has been given, which is up to a step more.
    bytes: u64,
    unmeasured_bytes: u64,
    /// All its bytes, or none.
    small_bytes: u64,
}

impl Reservation {
    /// An empty reservation.
    pub fn new(purpose: &'static str) -> Self {
        Self::on(&BUDGET, purpose)
    }

    fn on(budget: &'static Budget, purpose: &'static str) -> Self {
        Self { budget, purpose, wanted_bytes: 0, bytes: 0, unmeasured_bytes: 0, small_bytes: 0 }
    }

    /// For work that a client waits for and that is done one at a time, so other jobs can't take its usual room.
    pub fn with_priority(purpose: &'static str, bytes: usize) -> Result<Self, NoMemory> {
        let mut reservation = Self::new(purpose);
        match bytes as u64 {
            bytes @ ..=PRIORITY_BYTES => reservation.set(&mut BUDGET.state.lock(), bytes, bytes),
            _ => reservation.grow(bytes)?,
        }
        Ok(reservation)
    }

    #[inline]
    pub fn grow(&mut self, bytes: usize) -> Result<(), NoMemory> {
        self.grow_to(self.wanted_bytes.saturating_add(bytes as u64))
    }

    /// Does nothing if it has that much.
    #[inline]
    pub fn grow_to(&mut self, bytes: u64) -> Result<(), NoMemory> {
        if bytes > self.bytes {
            let (more_bytes, state) = ((bytes - self.bytes).max(STEP_BYTES), &mut *self.budget.state.lock());
            self.budget.check(state, self, more_bytes)?;
            self.set(state, self.bytes + more_bytes, self.unmeasured_bytes + more_bytes);
        }
        self.wanted_bytes = self.wanted_bytes.max(bytes);
        Ok(())
    }

    /// Says that all it has asked for is resident now, and is not to be counted twice.
    pub fn mark_resident(&mut self) {
        self.set(&mut self.budget.state.lock(), self.bytes, self.bytes.saturating_sub(self.wanted_bytes));
    }

    /// Fails if the job is to stop, because what it has borrowed is needed back.
    pub fn check(&self) -> Result<(), NoMemory> {
        let state = self.budget.state.lock();
        if state.is_small(self.bytes) { Ok(()) } else { self.budget.check(&state, self, 0) }
    }

    fn set(&mut self, state: &mut State, bytes: u64, unmeasured_bytes: u64) {
        state.reserved_bytes = state.reserved_bytes - self.bytes + bytes;
        state.unmeasured_bytes = state.unmeasured_bytes - self.unmeasured_bytes + unmeasured_bytes;
        state.peak_bytes = state.peak_bytes.max(state.reserved_bytes);
        let small_bytes = if state.is_small(bytes) { bytes } else { 0 };
        state.small_bytes = state.small_bytes - self.small_bytes + small_bytes;
        (self.bytes, self.unmeasured_bytes, self.small_bytes) = (bytes, unmeasured_bytes, small_bytes);
    }
}

impl fmt::Debug for Reservation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes for {}", self.bytes, self.purpose)
    }
}

impl Drop for Reservation {
    fn drop(&mut self) {
        if self.bytes > 0 {
            self.set(&mut self.budget.state.lock(), 0, 0);
        }
    }
}

/// The reservation of a job that holds a snapshot, which costs each page that the job or any writer then copies.
///
/// Nobody knows those beforehand, so the job is charged what the process has grown by, and must check often.
pub struct SnapshotReservation {
    reservation: Mutex<Reservation>,
    start_bytes: u64,
}

impl SnapshotReservation {
    pub fn new(purpose: &'static str) -> Self {
        Self::on(&BUDGET, purpose)
    }

    fn on(budget: &'static Budget, purpose: &'static str) -> Self {
        let start_bytes = Self::data_bytes(budget, &budget.state.lock());
        Self { reservation: Mutex::new(Reservation::on(budget, purpose)), start_bytes }
    }

    /// As [`Reservation::check`].
    pub fn check(&self) -> Result<(), NoMemory> {
        let mut reservation = self.reservation.lock();
        let budget = reservation.budget;
        let mut state = budget.state.lock();
        let grown_bytes = Self::data_bytes(budget, &state).saturating_sub(self.start_bytes);
        reservation.set(&mut state, grown_bytes, 0);
        drop(state);
        reservation.check()
    }

    fn data_bytes(budget: &Budget, state: &State) -> u64 {
        (budget.measure)().anonymous_bytes.saturating_sub(state.free_heap_bytes)
    }
}

/// Returns once `check` fails. A job that waits for a client must wait for this too.
pub async fn recalled(check: impl Fn() -> Result<(), NoMemory>) -> NoMemory {
    loop {
        tokio::time::sleep(RECALL_POLL).await;
        if let Err(error) = check() {
            return error;
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;
    use std::sync::atomic::AtomicU64;
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;

    const MIB: usize = 1 << 20;

    /// With a limit of 1600 MiB: the share is 100 and the ceiling 1280. The function sets the resident MiB.
    fn budget(resident_mib: u64) -> (&'static Budget, impl Fn(u64)) {
        let resident = Arc::new(AtomicU64::new(resident_mib));
        let shown = resident.clone();
        let measure = move || Resident { bytes: shown.load(Relaxed) << 20, anonymous_bytes: shown.load(Relaxed) << 20 };
        (Box::leak(Box::new(Budget::new(1600 << 20, measure))), move |mib| resident.store(mib, Relaxed))
    }

    #[test]
    fn jobs_together_borrow_up_to_the_ceiling_and_what_is_resident_counts_once() {
        let (budget, set_resident) = budget(280);
        let [mut first, mut second] = ["one", "another"].map(|purpose| Reservation::on(budget, purpose));
        first.grow(600 * MIB).unwrap();
        let error = second.grow(401 * MIB).unwrap_err();
        assert!(error.may_fit_later && error.to_string().contains("another: it needs at least 401 MiB, and 880 MiB"));
        set_resident(880);
        first.mark_resident();
        second.grow(400 * MIB).unwrap();
        drop((first, second));
        assert_eq!([budget.reserved_bytes(), budget.take_peak(), budget.take_peak()], [0, 1000 << 20, 0]);
        assert!(!Reservation::on(budget, "").grow(usize::MAX).unwrap_err().may_fit_later);
    }

    #[test]
    fn a_full_server_has_its_share_left() {
        let mut job = Reservation::on(budget(1500).0, "");
        assert!(job.grow(100 * MIB).is_ok() && job.check().is_ok() && job.grow(1).is_err());
    }

    #[test]
    fn when_the_data_grows_the_large_job_gives_way_and_the_small_one_stays() {
        let (budget, set_resident) = budget(100);
        let [mut large, mut small] = [""; 2].map(|purpose| Reservation::on(budget, purpose));
        large.grow(500 * MIB).and(small.grow(20 * MIB)).unwrap();
        set_resident(770);
        assert!(large.check().is_err() && small.check().is_ok());
        let more = [(); 4].map(|()| Reservation::on(budget, "")).map(|mut job| job.grow(25 * MIB).map(|()| job));
        assert_eq!(more.each_ref().map(Result::is_ok), [true, true, true, false]);
    }

    #[test]
    fn free_heap_is_room_only_while_resident_memory_is_below_its_ceiling() {
        let (budget, _) = budget(1300);
        budget.set_free_heap(1000 << 20);
        assert!(Reservation::on(budget, "").grow(140 * MIB).is_ok());
        assert!(Reservation::on(budget, "").grow(141 * MIB).is_err());
    }

    #[test]
    fn a_snapshot_is_charged_the_growth_since_it_was_taken() {
        let (budget, set_resident) = budget(1250);
        let snapshot = SnapshotReservation::on(budget, "");
        set_resident(1350);
        assert!(snapshot.check().is_ok() && budget.reserved_bytes() == 100 << 20);
        set_resident(1351);
        assert!(snapshot.check().is_err());
    }
}
