//! Loading a batch of lines, in any format, honouring the registry's write lock.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use dialbook_alarms::Alarm;
use dialbook_domain::import_offsets;
use dialbook_engine::runtime::yield_now;
use dialbook_engine::{Executed, KeySet, Level, LevelGrouping, Procedure, Shard, Txn, Unwritable};
use tokio::sync::oneshot;
use tokio_util::sync::CancellationToken;

use super::{BatchReport, Cause, DryRunState, ImportMode, LineFailure, OffsetUpdate, numbered_lines};
use crate::admission::Access;
use crate::admission::overload::{LoadMonitor, LoadState, NoMemory, Reservation, Severity};
use crate::registries::ServerContext;
use crate::registries::write_lock::{Purpose, WriteLock};
use crate::telemetry::command_log::{self, Change, Entries, Origin};

/// Up to this many lines share a level.
const LEVEL_LINES: usize = 200;
/// Lines are executed in groups. A group wakes each shard twice however few of its keys that has, so it has this many
/// lines for each shard, within the bounds below.
const GROUP_LINES_PER_SHARD: usize = 50;
const MAX_GROUP_LINES: usize = 32 * LEVEL_LINES;
/// A group also ends at this size.
const GROUP_BYTES: usize = 256 << 10;
/// A longer line is parsed on a thread of its own, since that would hold up the shard.
const LONG_LINE_BYTES: usize = 256 << 10;
/// How long a dry run runs before it yields and checks its memory reservation.
const DRY_RUN_SLICE: Duration = Duration::from_millis(1);
/// A failure is kept in a list that doubles, and then copied into an answer or a log.
const FAILURE_COPIES: usize = 3;
const CONGESTION_PAUSE: Duration = Duration::from_secs(1);

/// The parsing and execution of one line, as a format provides them to [`load`].
pub trait Importer: Clone + Send + 'static {
    type Step: Send;
    type Error: From<Unwritable> + Send;

    /// `None` for a comment. The line is not blank.
    fn parse(&mut self, line: &[u8]) -> Option<Result<Self::Step, Self::Error>>;

    /// Refuses a step that there is no memory for.
    fn admit(&self, step: &Self::Step, load_state: LoadState) -> Result<(), Self::Error>;

    /// As [`Procedure::declare_keys`].
    fn declare_keys(&self, step: &Self::Step, key_set: &mut KeySet);

    /// As [`Procedure::run`].
    fn run(&self, step: &Self::Step, txn: &mut Txn<'_>) -> Result<(), Self::Error>;

    fn describe(&self, failure: Self::Error) -> Cause;
}

/// Whole lines, and what is known of whoever sent them.
pub struct ImportBatch {
    pub text: Vec<u8>,
    pub access: Access,
    /// Whether the sender holds the registry's write lock.
    pub holds_lock: bool,
    /// Cancelled when the sender disconnects, which is the only thing that ends a wait for the lock.
    pub sender: CancellationToken,
    pub load_monitor: Arc<LoadMonitor>,
    pub mode: ImportMode,
}

impl ImportBatch {
    /// One that the server sends itself.
    pub fn own(server: &ServerContext, text: Vec<u8>, sender: CancellationToken, mode: ImportMode) -> Self {
        Self { text, access: Access::Write, holds_lock: false, sender, load_monitor: server.load_monitor.clone(), mode }
    }
}

/// How long to wait before a batch. Under congestion an import slows down, since refusing its lines would lose them.
pub fn congestion_pause(load_monitor: &LoadMonitor) -> Option<Duration> {
    (load_monitor.load_state().congestion > Severity::None).then(|| {
        Alarm::ImportThrottled.raise("", "the server is congested");
        CONGESTION_PAUSE
    })
}

/// Every format accepts `#` comments.
pub fn is_comment(line: &[u8]) -> bool {
    line.trim_ascii_start().starts_with(b"#")
}

pub type Loaded = Result<BatchReport, LoadError>;

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// The disk or the cluster failed, and some lines may be stored. Or a resumable batch was refused whole.
    #[error(transparent)]
    Engine(#[from] dialbook_engine::Error),
    #[error("{cause}")]
    NoMemory {
        cause: NoMemory,
        /// This many lines at the batch's start have been processed, and `report` is on those.
        lines: usize,
        report: Box<BatchReport>,
    },
}

impl From<Unwritable> for LoadError {
    fn from(why: Unwritable) -> Self {
        Self::Engine(why.into())
    }
}

impl From<NoMemory> for LoadError {
    fn from(cause: NoMemory) -> Self {
        Self::NoMemory { cause, lines: 0, report: Box::default() }
    }
}

/// Writes the lines of `text` that were processed to the command log. `origin` is a client's address or another source.
pub fn log_changes(origin: &str, text: &[u8], loaded: &Loaded) {
    let (report, last_line) = match loaded {
        _ if command_log::scope().is_none() => return,
        Ok(report) => (report, usize::MAX),
        Err(LoadError::NoMemory { lines: lines @ 1.., report, .. }) => (&**report, *lines),
        Err(_) => return,
    };
    let (time, mut entries, mut failures) = (SystemTime::now(), Entries::default(), report.failures.iter().peekable());
    for (line, text) in numbered_lines(text).filter(|&(line, text)| line <= last_line && !is_comment(text)) {
        let code = failures.next_if(|failure| failure.line == line).map_or(0, |failure| failure.cause.code);
        entries.push(Change::new(text)).code = code;
    }
    let origin = Origin::Named(origin.to_owned());
    command_log::submit(command_log::Batch { time, interface: "import", origin, dependency: None, entries });
}

/// Each line succeeds or fails independently. Returns once those that succeeded are durable.
pub async fn load(shard: &Shard, lock: &Arc<WriteLock>, importer: impl Importer, batch: &ImportBatch) -> Loaded {
    let generation = shard.generation();
    let admission = AdmissionContext { importer, lock: lock.clone(), holds_lock: batch.holds_lock };
    let (steps, lines, report) = (Vec::new(), Vec::new(), BatchReport::default());
    let group_lines = (GROUP_LINES_PER_SHARD * shard.shards()).next_multiple_of(LEVEL_LINES).min(MAX_GROUP_LINES);
    let mut loader = Loader { admission, group_lines, steps, lines, level: 0, report, failure_bytes: 0 };
    let (mut memory, mut shortage, mut group_bytes) = (Reservation::new("the import"), None, 0);
    for (line, text) in numbered_lines(&batch.text) {
        if let Err(cause) = memory.grow_to((loader.failure_bytes + parsing_bytes(text)) as u64) {
            shortage = Some((cause, line));
            break;
        }
        group_bytes += text.len();
        let parsed = match text.len() {
            ..=LONG_LINE_BYTES => loader.admission.importer.parse(text),
            _ => parse_on_thread(&mut loader.admission.importer, text).await,
        };
        if loader.add(line, parsed, batch.load_monitor.load_state().of_memory()) || group_bytes >= GROUP_BYTES {
            loader.run(shard, batch).await?;
            group_bytes = 0;
            yield_now().await;
        }
    }
    match (&batch.mode, &shortage) {
        (ImportMode::Resumable(_), Some((cause, _))) => return Err(cause.clone().into()),
        (ImportMode::Resumable(offset_update), None) => {
            loader.run_resumable(shard, &batch.sender, offset_update).await?
        }
        _ => loader.run(shard, batch).await?,
    }
    shard.durable(generation, loader.level).await?;
    let mut report = BatchReport { memory: Some(Arc::new(memory)), ..loader.report };
    report.failures.sort_by_key(|failure| failure.line);
    match shortage {
        None => Ok(report),
        Some((cause, line)) => Err(LoadError::NoMemory { cause, lines: line - 1, report: Box::new(report) }),
    }
}

type Parsed<I> = Option<Result<<I as Importer>::Step, <I as Importer>::Error>>;

/// Falls back to parsing in place if no thread can be started.
async fn parse_on_thread<I: Importer>(importer: &mut I, line: &[u8]) -> Parsed<I> {
    let ((sender, receiver), mut own, text) = (oneshot::channel(), importer.clone(), line.to_vec());
    _ = thread::Builder::new().name("import-line".into()).spawn(move || _ = sender.send((own.parse(&text), own)));
    let Ok((parsed, after)) = receiver.await else { return importer.parse(line) };
    *importer = after;
    parsed
}

/// What parsing a long line may take: copies of its texts and, in XML, an entry for each element and attribute.
#[inline]
fn parsing_bytes(line: &[u8]) -> usize {
    const SHORT_LINE_BYTES: usize = 16 << 10;
    const ENTRY_BYTES: usize = 128;
    /// The shortest element or attribute is `<a/>`.
    const MIN_SOURCE_BYTES: usize = 4;
    if line.len() <= SHORT_LINE_BYTES {
        return 0;
    }
    let entries = memchr::memchr_iter(b'<', line).count() + memchr::memchr_iter(b'=', line).count();
    3 * line.len() + ENTRY_BYTES * entries.min(line.len() / MIN_SOURCE_BYTES)
}

struct Loader<I: Importer> {
    admission: AdmissionContext<I>,
    group_lines: usize,
    steps: Vec<Step<I>>,
    /// The line of each step.
    lines: Vec<usize>,
    level: Level,
    report: BatchReport,
    /// The memory that its failures need.
    failure_bytes: usize,
}

impl<I: Importer> Loader<I> {
    /// Whether that completes a group.
    #[inline]
    fn add(&mut self, line: usize, parsed: Parsed<I>, load_state: LoadState) -> bool {
        let importer = &self.admission.importer;
        match parsed.map(|step| step.and_then(|step| importer.admit(&step, load_state).map(|()| step))) {
            None => return false,
            Some(Ok(step)) => {
                self.steps.push(Step(step));
                self.lines.push(line);
            }
            Some(Err(failure)) => self.fail(line, failure),
        }
        self.report.tried += 1;
        self.report.tried.is_multiple_of(self.group_lines)
    }

    async fn run(&mut self, shard: &Shard, batch: &ImportBatch) -> Result<(), NoMemory> {
        let results: Vec<_> = match &batch.mode {
            ImportMode::Plain => {
                let executed = self.admission.execute(shard, &batch.sender, &self.steps, &mut self.level).await;
                executed.into_iter().map(|executed| executed.result).collect()
            }
            ImportMode::DryRun(state) => self.dry_run(state).await?,
            // The steps wait for the rest of their batch.
            ImportMode::Resumable(_) => return Ok(()),
        };
        for (at, result) in results.into_iter().enumerate() {
            result.unwrap_or_else(|failure| self.fail(self.lines[at], failure));
        }
        self.steps.clear();
        self.lines.clear();
        Ok(())
    }

    /// One short line may copy a large profile, so it is time that says when to pause, and not a count of lines.
    async fn dry_run(&self, state: &DryRunState) -> Result<Vec<Result<(), I::Error>>, NoMemory> {
        let (mut results, mut slice_start) = (Vec::with_capacity(self.steps.len()), Instant::now());
        state.check()?;
        for step in &self.steps {
            results.push(state.run(step, &self.admission)?);
            if slice_start.elapsed() >= DRY_RUN_SLICE {
                yield_now().await;
                state.check()?;
                slice_start = Instant::now();
            }
        }
        Ok(results)
    }

    async fn run_resumable(
        &mut self,
        shard: &Shard,
        sender: &CancellationToken,
        offset_update: &OffsetUpdate,
    ) -> Result<(), Unwritable> {
        let batch = [ResumableBatch { steps: &self.steps, lines: &self.lines, parsed: &self.report, offset_update }];
        let executed = self.admission.execute(shard, sender, &batch, &mut self.level).await.pop();
        self.report = executed.map(|executed| executed.result).transpose()?.unwrap_or_default();
        Ok(())
    }

    fn fail(&mut self, line: usize, failure: I::Error) {
        let cause = self.admission.importer.describe(failure);
        self.failure_bytes += FAILURE_COPIES * (size_of::<LineFailure>() + cause.name.len() + cause.reason.len());
        self.report.failures.push(LineFailure { line, cause });
    }
}

struct AdmissionContext<I> {
    importer: I,
    lock: Arc<WriteLock>,
    holds_lock: bool,
}

impl<I> AdmissionContext<I> {
    /// Once the sender has gone, nothing more is run: it has said how far it got, and nobody reads the report.
    async fn execute<P>(
        &mut self,
        shard: &Shard,
        sender: &CancellationToken,
        procedures: &[P],
        level: &mut Level,
    ) -> Vec<Executed<P>>
    where
        P: Procedure<Context = Self, Error: From<Unwritable>>,
    {
        let (mut executed, pace) = (Vec::with_capacity(procedures.len()), LevelGrouping::UpTo(LEVEL_LINES));
        if !sender.is_cancelled() {
            *level = shard.execute(procedures, self, pace, &mut executed).await.max(*level);
        }
        if executed.len() < procedures.len()
            && let Ok(_guard) = self.lock.acquire_until(Purpose::OneWrite, sender.cancelled()).await
            && !sender.is_cancelled()
        {
            self.holds_lock = true;
            *level = shard.execute(&procedures[executed.len()..], self, pace, &mut executed).await.max(*level);
            self.holds_lock = false;
        }
        executed
    }

    #[inline]
    fn is_open(&self) -> bool {
        self.holds_lock || self.lock.is_open()
    }
}

struct Step<I: Importer>(I::Step);

impl<I: Importer> Procedure for Step<I> {
    type Context = AdmissionContext<I>;
    type Output = ();
    type Error = I::Error;

    #[inline]
    fn declare_keys(&self, admission: &AdmissionContext<I>, key_set: &mut KeySet) {
        admission.importer.declare_keys(&self.0, key_set);
    }

    #[inline]
    fn is_admitted(&self, admission: &AdmissionContext<I>) -> bool {
        admission.is_open()
    }

    #[inline]
    fn run(&self, admission: &AdmissionContext<I>, txn: &mut Txn<'_>) -> Result<(), I::Error> {
        admission.importer.run(&self.0, txn)
    }
}

/// All steps of a batch and the update of its import offset, as one transaction.
struct ResumableBatch<'a, I: Importer> {
    steps: &'a [Step<I>],
    lines: &'a [usize],
    /// With the failures of the lines that made no step.
    parsed: &'a BatchReport,
    offset_update: &'a OffsetUpdate,
}

impl<I: Importer> Procedure for ResumableBatch<'_, I> {
    type Context = AdmissionContext<I>;
    type Output = BatchReport;
    type Error = Unwritable;

    fn declare_keys(&self, admission: &AdmissionContext<I>, key_set: &mut KeySet) {
        self.steps.iter().for_each(|step| step.declare_keys(admission, key_set));
        key_set.write(import_offsets::key(&self.offset_update.name));
    }

    fn is_admitted(&self, admission: &AdmissionContext<I>) -> bool {
        admission.is_open()
    }

    fn run(&self, admission: &AdmissionContext<I>, txn: &mut Txn<'_>) -> Result<BatchReport, Unwritable> {
        let OffsetUpdate { name, expected, may_proceed, advance } = self.offset_update;
        if import_offsets::get(txn, name).as_ref() != Some(expected) || !may_proceed() {
            return Ok(BatchReport::default());
        }
        let mut report = self.parsed.clone();
        for (step, &line) in self.steps.iter().zip(self.lines) {
            if let Err(failure) = txn.separately(|txn| step.run(admission, txn)) {
                report.failures.push(LineFailure { line, cause: admission.importer.describe(failure) });
            }
        }
        let offset = advance(&report);
        import_offsets::put(txn, name, &offset);
        Ok(BatchReport { offset: Some(offset), ..report })
    }
}
