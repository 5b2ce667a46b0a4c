//! A simulated folder that guarantees only what `docs/internals/storage.md` assumes, with injected faults.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::ops::RangeInclusive;
use std::path::Path;
use std::sync::Arc;

use dialbook_wal::{File, Folder};
use parking_lot::{Mutex, MutexGuard};

use super::Events;
use super::file::Contents;
use super::host::Host;
use super::scheduler::{self, one_in, random};

/// The name by which the folder's own syncs can be ignored.
pub const FOLDER: &str = "the folder";

/// What goes wrong in one boot. Moments are counted in operations that change something.
#[derive(Clone, Copy)]
pub struct Plan {
    /// From then on nothing reaches the disk.
    crash_at: u32,
    /// These operations fail.
    faults: (u32, u32),
    /// From that moment on, the files can grow by only so many bytes.
    fills_at: (u32, usize),
}

impl Plan {
    const NEVER: u32 = u32::MAX;
    pub const FAULTLESS: Self = Self { crash_at: Self::NEVER, faults: (Self::NEVER, 0), fills_at: (Self::NEVER, 0) };

    pub fn random() -> Self {
        // Recovery takes about the first dozen operations.
        let moment =
            |chances| if one_in(chances) { random().u32(..if one_in(4) { 16 } else { 160 }) } else { Self::NEVER };
        let first_fault = moment(4);
        let faults = (first_fault, if one_in(3) { Self::NEVER } else { first_fault });
        Self {
            crash_at: if one_in(8) { Self::NEVER } else { moment(1) },
            faults,
            fills_at: (moment(4), random().usize(..100_000)),
        }
    }
}

type Names = BTreeMap<String, usize>;

/// A change of names, which is atomic: one that goes, and one that comes.
type Renaming = (Option<String>, Option<(String, usize)>);

#[derive(Default)]
struct State {
    files: Vec<Contents>,
    names: Names,
    durable_names: Names,
    unsynced_names: Vec<Renaming>,
    plan: Option<Plan>,
    moment: u32,
    capacity_bytes: Option<usize>,
    ignored_syncs: Option<&'static str>,
    events: Events,
}

#[derive(Clone, Default)]
pub struct Disk(Arc<Mutex<State>>);

/// How an operation that has begun is to end.
#[derive(PartialEq, Eq)]
enum Fate {
    Works,
    Fails,
    /// It gets some way, and then the power or the process is gone.
    Cut,
}

impl Disk {
    pub fn ignoring_syncs_of(name: &'static str) -> Self {
        Self(Arc::new(Mutex::new(State { ignored_syncs: Some(name), ..State::default() })))
    }

    pub fn start(&self, plan: Plan) {
        let mut state = self.0.lock();
        (state.plan, state.moment, state.capacity_bytes) = (Some(plan), 0, None);
    }

    pub fn has_crashed(&self) -> bool {
        self.0.lock().plan.is_none()
    }

    /// Ends a boot. A kill leaves the cache as it is, for a later power cut to lose.
    pub fn crash(&self) {
        self.note("crashes");
        if one_in(4) {
            return self.note("kills");
        }
        let (state, mut random) = (&mut *self.0.lock(), random());
        let garbled = state.files.iter_mut().map(|file| file.lose_cache(&mut random)).sum();
        state.count("garbled sectors", garbled);
        for renaming in std::mem::take(&mut state.unsynced_names) {
            if random.bool() { rename(&mut state.durable_names, renaming) } else { state.count("lost names", 1) }
        }
        state.names = state.durable_names.clone();
    }

    /// The power or the process is gone in the middle of an operation, after so many more.
    pub fn crash_after(&self, operations: u32) {
        let state = &mut *self.0.lock();
        if let Some(plan) = &mut state.plan {
            plan.crash_at = state.moment + operations;
        }
    }

    /// From now on, the files can grow by only so many bytes. `None` lifts the limit.
    pub fn limit_growth(&self, bytes: Option<usize>) {
        let mut state = self.0.lock();
        state.capacity_bytes = bytes.map(|bytes| state.used_bytes() + bytes);
    }

    pub fn make_room(&self) {
        let mut state = self.0.lock();
        state.capacity_bytes = None;
        state.plan = state.plan.map(|_| Plan::FAULTLESS);
    }

    pub fn damage_newest_checkpoint(&self) -> bool {
        let state = &mut *self.0.lock();
        let newest = state.names.iter().rfind(|(name, _)| name.ends_with(".ckpt"));
        newest.map(|(_, &file)| state.files[file].rot(&mut random())).is_some()
    }

    pub fn note(&self, event: &'static str) {
        self.0.lock().count(event, 1);
    }

    pub fn events(&self) -> Events {
        self.0.lock().events.clone()
    }

    /// Begins an operation that changes something. Other tasks run meanwhile.
    fn begin(&self) -> io::Result<(MutexGuard<'_, State>, Fate)> {
        scheduler::meanwhile();
        let mut state = self.0.lock();
        let (plan, moment) = (state.plan.ok_or(ErrorKind::NotConnected)?, state.moment);
        state.moment += 1;
        if moment == plan.fills_at.0 {
            state.capacity_bytes = Some(state.used_bytes() + plan.fills_at.1);
        }
        let fate = match state.plan.take_if(|_| moment == plan.crash_at) {
            Some(_) => Fate::Cut,
            None if (plan.faults.0..=plan.faults.1).contains(&moment) => Fate::Fails,
            None => Fate::Works,
        };
        Ok((state, fate))
    }

    fn change_names(&self, change: impl FnOnce(&mut State) -> io::Result<Renaming>) -> io::Result<()> {
        let (mut state, fate) = self.begin()?;
        if fate != Fate::Fails {
            let renaming = change(&mut state)?;
            rename(&mut state.names, renaming.clone());
            state.unsynced_names.push(renaming);
        }
        fate.outcome()
    }
}

impl Fate {
    fn outcome(self) -> io::Result<()> {
        if self == Self::Works { Ok(()) } else { Err(io::Error::other("a simulated failure")) }
    }
}

impl State {
    fn count(&mut self, event: &'static str, count: u64) {
        if count > 0 {
            *self.events.entry(event).or_default() += count;
        }
    }

    fn find(&self, name: &str) -> io::Result<usize> {
        Ok(*self.names.get(name).ok_or(ErrorKind::NotFound)?)
    }

    fn used_bytes(&self) -> usize {
        self.names.values().map(|&file| self.files[file].cached.len()).sum()
    }

    fn free_bytes(&self) -> usize {
        self.capacity_bytes.map_or(usize::MAX / 2, |capacity| capacity.saturating_sub(self.used_bytes()))
    }
}

fn wait_for_sync() {
    if let Some(host) = Host::installed() {
        (host.wait_for_sync)();
    }
}

fn rename(names: &mut Names, (gone, come): Renaming) {
    gone.map(|name| names.remove(&name));
    names.extend(come);
}

impl Folder for Disk {
    fn path(&self) -> &Path {
        Path::new("simulated")
    }

    fn list(&self) -> io::Result<Vec<String>> {
        Ok(self.0.lock().names.keys().cloned().collect())
    }

    fn create(&self, name: &str) -> io::Result<Box<dyn File>> {
        self.change_names(|state| {
            state.files.push(Contents::default());
            Ok((None, Some((name.into(), state.files.len() - 1))))
        })?;
        self.open(name)
    }

    fn open(&self, name: &str) -> io::Result<Box<dyn File>> {
        Ok(Box::new(OpenFile { disk: self.clone(), file: self.0.lock().find(name)?, name: name.into() }))
    }

    fn rename(&self, from: &str, to: &str) -> io::Result<()> {
        self.change_names(|state| Ok((Some(from.into()), Some((to.into(), state.find(from)?)))))
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.change_names(|state| state.find(name).map(|_| (Some(name.into()), None)))
    }

    fn sync(&self) -> io::Result<()> {
        wait_for_sync();
        let (mut state, fate) = self.begin()?;
        if fate == Fate::Works && state.ignored_syncs != Some(FOLDER) {
            state.durable_names = state.names.clone();
            state.unsynced_names.clear();
        }
        fate.outcome()
    }

    fn free_bytes(&self) -> u64 {
        self.0.lock().free_bytes() as u64
    }

    fn segment_bytes(&self) -> RangeInclusive<u64> {
        48 << 10..=80 << 10
    }
}

struct OpenFile {
    disk: Disk,
    file: usize,
    name: String,
}

impl File for OpenFile {
    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.0.lock().files[self.file].cached.len() as u64)
    }

    fn read_exact_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let (state, start) = (self.disk.0.lock(), offset as usize);
        let bytes = state.files[self.file].cached.get(start..start + buffer.len());
        buffer.copy_from_slice(bytes.ok_or(ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    /// One that fails is short.
    fn write_all_at(&mut self, bytes: &[u8], offset: u64) -> io::Result<()> {
        let (mut state, fate) = self.disk.begin()?;
        let log_space = (state.files[self.file].cached.len() + state.free_bytes()).saturating_sub(offset as usize);
        let reached = if fate == Fate::Works || one_in(2) { bytes.len() } else { random().usize(..=bytes.len()) };
        state.files[self.file].write(&bytes[..reached.min(log_space)], offset as usize);
        if log_space < reached { Err(ErrorKind::StorageFull.into()) } else { fate.outcome() }
    }

    fn truncate(&mut self, size: u64) -> io::Result<()> {
        let (mut state, fate) = self.disk.begin()?;
        if fate != Fate::Fails {
            state.files[self.file].resize(size as usize);
        }
        fate.outcome()
    }

    /// One that fails does to its file what a power cut would.
    fn sync(&mut self) -> io::Result<()> {
        wait_for_sync();
        let (mut state, fate) = self.disk.begin()?;
        match fate {
            Fate::Works if state.ignored_syncs.is_some_and(|name| self.name.starts_with(name)) => {}
            Fate::Works => state.files[self.file].sync(),
            Fate::Fails => _ = state.files[self.file].lose_cache(&mut random()),
            Fate::Cut => {}
        }
        fate.outcome()
    }
}
