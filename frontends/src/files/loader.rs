//! Loading a batch of lines, in any format, with respect for the registry's write lock.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use dialbook_alarms::Alarm;
use dialbook_domain::bookmarks;
use dialbook_engine::runtime::yield_now;
use dialbook_engine::{Executed, Footprint, Level, Pace, Rule, Shard, Txn, Unwritable};
use tokio::sync::oneshot;

use super::{BatchReport, Cause, LineFailure, Manner, Marker, Rehearsal, numbered_lines};
use crate::command_log::ImportNote;
use crate::net::{Access, Closer};
use crate::overload::{Gauges, NoMemory, Reservation, Severity, Strain};
use crate::write_lock::{NO_TIMEOUT, Purpose, WriteLock};

/// This many lines run together, and share a level.
const RUN_LINES: usize = 200;
/// Fewer do if they have this many bytes.
const RUN_BYTES: usize = 256 << 10;
/// A longer line is parsed on a thread of its own, since that would hold up the shard.
const LONG_LINE_BYTES: usize = 256 << 10;
/// How long a dry run goes on before it lets other connections run, and looks at its memory.
const DRY_RUN_SLICE: Duration = Duration::from_millis(1);
/// A failure is kept in a list that doubles, and then copied into an answer or a log.
const FAILURE_COPIES: usize = 3;
const CONGESTION_PAUSE: Duration = Duration::from_secs(1);

/// A format's part in an import.
pub trait Importer: Clone + Send + 'static {
    type Step: Send;
    type Failure: From<Unwritable> + Send;

    /// `None` for a comment. The line is not blank.
    fn parse(&mut self, line: &[u8]) -> Option<Result<Self::Step, Self::Failure>>;

    /// Refuses a step that there is no memory for.
    fn admit(&self, step: &Self::Step, strain: Strain) -> Result<(), Self::Failure>;

    /// As [`Rule::announce`].
    fn announce(&self, step: &Self::Step, footprint: &mut Footprint);

    /// As [`Rule::run`].
    fn run(&self, step: &Self::Step, txn: &mut Txn<'_>) -> Result<(), Self::Failure>;

    fn describe(&self, failure: Self::Failure) -> Cause;
}

/// Whole lines, and what is known of whoever sent them.
pub struct Delivery {
    pub text: Vec<u8>,
    pub access: Access,
    /// Whether the sender holds the registry's write lock.
    pub holds_lock: bool,
    /// Closed when the sender has gone, which is the only thing that ends a wait for the lock.
    pub sender: Closer,
    pub gauges: Arc<Gauges>,
    pub manner: Manner,
}

/// How long to wait before a batch. An import gives way to congestion so, since refusing its lines would lose them.
pub fn congestion_pause(gauges: &Gauges) -> Option<Duration> {
    (gauges.strain().congestion > Severity::None).then(|| {
        Alarm::ImportThrottled.raise("", "the server is congested");
        CONGESTION_PAUSE
    })
}

/// Every format has these.
pub fn is_comment(line: &[u8]) -> bool {
    line.trim_ascii_start().starts_with(b"#")
}

pub type Loaded = Result<BatchReport, LoadError>;

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// A disk or a cluster that failed under the batch, of which some lines may be stored, or the refusal of all of a
    /// bookmarked one.
    #[error(transparent)]
    Engine(#[from] dialbook_engine::Error),
    #[error("{cause}")]
    NoMemory {
        cause: NoMemory,
        /// This many at the batch's start have been dealt with, and `report` is on those.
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

/// Tells the command log of the lines of `text` that were dealt with.
pub fn note_changes(origin: &str, text: &[u8], loaded: &Loaded) {
    match loaded {
        Ok(report) => ImportNote::new(origin, text).write(report),
        Err(LoadError::NoMemory { lines: lines @ 1.., report, .. }) => {
            let bytes = text.split_inclusive(|&byte| byte == b'\n').take(*lines).map(<[u8]>::len).sum();
            ImportNote::new(origin, &text[..bytes]).write(report);
        }
        Err(_) => {}
    }
}

/// Each line stands or falls by itself. Returns once those that stand are durable.
pub async fn load<I: Importer>(shard: &Shard, lock: &Arc<WriteLock>, importer: I, batch: &Delivery) -> Loaded {
    let reign = shard.reign();
    let gate = Gate { importer, lock: lock.clone(), has_turn: batch.holds_lock };
    let (steps, lines, report) = (Vec::new(), Vec::new(), BatchReport::default());
    let mut loader = Loader { gate, steps, lines, level: 0, report, failure_bytes: 0 };
    let (mut memory, mut shortage, mut run_bytes) = (Reservation::new("the import"), None, 0);
    for (line, text) in numbered_lines(&batch.text) {
        if let Err(cause) = memory.grow_to((loader.failure_bytes + parsing_bytes(text)) as u64) {
            shortage = Some((cause, line));
            break;
        }
        run_bytes += text.len();
        let parsed = match text.len() {
            ..=LONG_LINE_BYTES => loader.gate.importer.parse(text),
            _ => parse_aside(&mut loader.gate.importer, text).await,
        };
        if loader.add(line, parsed, batch.gauges.strain().of_memory()) || run_bytes >= RUN_BYTES {
            loader.run(shard, batch).await?;
            run_bytes = 0;
            yield_now().await;
        }
    }
    match (&batch.manner, &shortage) {
        (Manner::Bookmarked(_), Some((cause, _))) => return Err(cause.clone().into()),
        (Manner::Bookmarked(marker), None) => loader.run_together(shard, &batch.sender, marker).await?,
        _ => loader.run(shard, batch).await?,
    }
    shard.durable(reign, loader.level).await?;
    let mut report = BatchReport { memory: Some(Arc::new(memory)), ..loader.report };
    report.failures.sort_by_key(|failure| failure.line);
    match shortage {
        None => Ok(report),
        Some((cause, line)) => Err(LoadError::NoMemory { cause, lines: line - 1, report: Box::new(report) }),
    }
}

type Parsed<I> = Option<Result<<I as Importer>::Step, <I as Importer>::Failure>>;

/// If no thread starts, it is parsed here after all.
async fn parse_aside<I: Importer>(importer: &mut I, line: &[u8]) -> Parsed<I> {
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
    gate: Gate<I>,
    steps: Vec<Step<I>>,
    /// The line of each step.
    lines: Vec<usize>,
    level: Level,
    report: BatchReport,
    /// The memory that its failures need.
    failure_bytes: usize,
}

impl<I: Importer> Loader<I> {
    /// Whether that completes a run.
    #[inline]
    fn add(&mut self, line: usize, parsed: Parsed<I>, strain: Strain) -> bool {
        let importer = &self.gate.importer;
        match parsed.map(|step| step.and_then(|step| importer.admit(&step, strain).map(|()| step))) {
            None => return false,
            Some(Ok(step)) => {
                self.steps.push(Step(step));
                self.lines.push(line);
            }
            Some(Err(failure)) => self.fail(line, failure),
        }
        self.report.tried += 1;
        self.report.tried.is_multiple_of(RUN_LINES)
    }

    async fn run(&mut self, shard: &Shard, batch: &Delivery) -> Result<(), NoMemory> {
        let results: Vec<_> = match &batch.manner {
            Manner::Plain => {
                let executed = self.gate.execute(shard, &batch.sender, &self.steps, &mut self.level).await;
                executed.into_iter().map(|executed| executed.result).collect()
            }
            Manner::DryRun(rehearsal) => self.rehearse(rehearsal).await?,
            // The steps wait for the rest of their batch.
            Manner::Bookmarked(_) => return Ok(()),
        };
        for (at, result) in results.into_iter().enumerate() {
            result.unwrap_or_else(|failure| self.fail(self.lines[at], failure));
        }
        self.steps.clear();
        self.lines.clear();
        Ok(())
    }

    /// One short line may copy a large profile, so it is time that says when to pause, and not a count of lines.
    async fn rehearse(&self, rehearsal: &Rehearsal) -> Result<Vec<Result<(), I::Failure>>, NoMemory> {
        let (mut results, mut slice_start) = (Vec::with_capacity(self.steps.len()), Instant::now());
        rehearsal.check()?;
        for step in &self.steps {
            results.push(rehearsal.run(step, &self.gate)?);
            if slice_start.elapsed() >= DRY_RUN_SLICE {
                yield_now().await;
                rehearsal.check()?;
                slice_start = Instant::now();
            }
        }
        Ok(results)
    }

    async fn run_together(&mut self, shard: &Shard, sender: &Closer, marker: &Marker) -> Result<(), Unwritable> {
        let together = [Together { steps: &self.steps, lines: &self.lines, parsed: &self.report, marker }];
        let executed = self.gate.execute(shard, sender, &together, &mut self.level).await.pop();
        self.report = executed.map(|executed| executed.result).transpose()?.unwrap_or_default();
        Ok(())
    }

    fn fail(&mut self, line: usize, failure: I::Failure) {
        let cause = self.gate.importer.describe(failure);
        self.failure_bytes += FAILURE_COPIES * (size_of::<LineFailure>() + cause.name.len() + cause.reason.len());
        self.report.failures.push(LineFailure { line, cause });
    }
}

struct Gate<I> {
    importer: I,
    lock: Arc<WriteLock>,
    has_turn: bool,
}

impl<I> Gate<I> {
    /// Once the sender has gone, nothing more is run: it has said how far it got, and nobody reads the report.
    async fn execute<R>(&mut self, shard: &Shard, sender: &Closer, rules: &[R], level: &mut Level) -> Vec<Executed<R>>
    where
        R: Rule<Context = Self, Refusal: From<Unwritable>>,
    {
        let (mut executed, pace) = (Vec::with_capacity(rules.len()), Pace::UpTo(RUN_LINES));
        if !sender.is_closing() {
            *level = shard.execute(rules, self, pace, &mut executed).await.max(*level);
        }
        if executed.len() < rules.len()
            && let Ok(_turn) = self.lock.acquire(Purpose::OneWrite, NO_TIMEOUT, sender.closing()).await
            && !sender.is_closing()
        {
            self.has_turn = true;
            *level = shard.execute(&rules[executed.len()..], self, pace, &mut executed).await.max(*level);
            self.has_turn = false;
        }
        executed
    }

    #[inline]
    fn is_open(&self) -> bool {
        self.has_turn || self.lock.is_open()
    }
}

struct Step<I: Importer>(I::Step);

impl<I: Importer> Rule for Step<I> {
    type Context = Gate<I>;
    type Output = ();
    type Refusal = I::Failure;

    #[inline]
    fn announce(&self, gate: &Gate<I>, footprint: &mut Footprint) {
        gate.importer.announce(&self.0, footprint);
    }

    #[inline]
    fn is_admitted(&self, gate: &Gate<I>) -> bool {
        gate.is_open()
    }

    #[inline]
    fn run(&self, gate: &Gate<I>, txn: &mut Txn<'_>) -> Result<(), I::Failure> {
        gate.importer.run(&self.0, txn)
    }
}

/// All steps of a batch and the move of its bookmark, as one transaction.
struct Together<'a, I: Importer> {
    steps: &'a [Step<I>],
    lines: &'a [usize],
    /// With the failures of the lines that made no step.
    parsed: &'a BatchReport,
    marker: &'a Marker,
}

impl<I: Importer> Rule for Together<'_, I> {
    type Context = Gate<I>;
    type Output = BatchReport;
    type Refusal = Unwritable;

    fn announce(&self, gate: &Gate<I>, footprint: &mut Footprint) {
        self.steps.iter().for_each(|step| step.announce(gate, footprint));
        footprint.everything();
    }

    fn is_admitted(&self, gate: &Gate<I>) -> bool {
        gate.is_open()
    }

    fn run(&self, gate: &Gate<I>, txn: &mut Txn<'_>) -> Result<BatchReport, Unwritable> {
        let Marker { name, expected, is_timely, advance } = self.marker;
        if bookmarks::get(txn, name).as_ref() != Some(expected) || !is_timely() {
            return Ok(BatchReport::default());
        }
        let mut report = self.parsed.clone();
        for (step, &line) in self.steps.iter().zip(self.lines) {
            if let Err(failure) = txn.separately(|txn| step.run(gate, txn)) {
                report.failures.push(LineFailure { line, cause: gate.importer.describe(failure) });
            }
        }
        let bookmark = advance(&report);
        bookmarks::put(txn, name, &bookmark);
        Ok(BatchReport { bookmark: Some(bookmark), ..report })
    }
}
