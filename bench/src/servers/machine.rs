//! The cores, the disk and the programs that a comparison runs on.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};

use super::Folder;
use super::process::run;
use crate::contender::Contender;

const TMPFS_MAGIC: rustix::fs::FsWord = 0x0102_1994;

/// Where a server and its clients run.
#[derive(Clone, Copy, Debug)]
pub enum Placement {
    /// The server has one core and the generator another.
    Pinned,
    /// Both may use every core. Only dialbook has shards.
    Unpinned { shards: usize },
}

impl Placement {
    pub fn shards(self) -> usize {
        match self {
            Self::Pinned => 1,
            Self::Unpinned { shards } => shards,
        }
    }
}

/// A set of cores.
#[derive(Clone, Debug)]
pub struct Cores(Vec<usize>);

impl Cores {
    pub fn confine_this_thread(&self) -> Result<()> {
        let mut set = CpuSet::new();
        self.0.iter().for_each(|&core| set.set(core));
        sched_setaffinity(None, &set).context("cannot choose a thread's cores")
    }

    /// A command that runs `program` on these cores, and that dies with the thread that spawns it, so that not even
    /// a killed benchmark leaves a server behind.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        self.command_as(None, program)
    }

    /// As [`command`](Self::command), but as `user` if there is one.
    pub fn command_as(&self, user: Option<&str>, program: impl AsRef<OsStr>) -> Command {
        let list: Vec<_> = self.0.iter().map(usize::to_string).collect();
        let mut command = Command::new("taskset");
        command.args(["--cpu-list", &list.join(","), "setpriv", "--pdeathsig", "KILL"]);
        if let Some(user) = user {
            command.args(["--reuid", user, "--regid", user, "--clear-groups"]);
        }
        command.arg("--").arg(program);
        command
    }
}

/// What every server of a comparison shares.
pub struct Machine {
    /// The executable of each contender that takes part.
    programs: BTreeMap<Contender, PathBuf>,
    scratch: PathBuf,
    cores: Vec<usize>,
}

impl Machine {
    pub fn new(programs: BTreeMap<Contender, PathBuf>, scratch: &Path) -> Result<Self> {
        let allowed = sched_getaffinity(None)?;
        let cores: Vec<_> = (0..CpuSet::MAX_CPU).filter(|&core| allowed.is_set(core)).collect();
        ensure!(cores.len() >= 2, "a comparison needs two cores: one for the server and one for the generator");

        fs::create_dir_all(scratch).with_context(|| format!("cannot make {}", scratch.display()))?;
        ensure!(
            rustix::fs::statfs(scratch)?.f_type != TMPFS_MAGIC,
            "{} is in memory, where a sync costs nothing: name a folder on a disk with --scratch",
            scratch.display()
        );
        Ok(Self { programs, scratch: scratch.canonicalize()?, cores })
    }

    /// Those of `wanted` that take part.
    pub fn present(&self, wanted: &[Contender]) -> Vec<Contender> {
        wanted.iter().copied().filter(|contender| self.programs.contains_key(contender)).collect()
    }

    pub fn program(&self, contender: Contender) -> Result<&Path> {
        Ok(self.programs.get(&contender).with_context(|| format!("{contender} takes no part"))?)
    }

    pub fn core_count(&self) -> usize {
        self.cores.len()
    }

    /// A new, empty folder on the disk under test.
    pub fn folder(&self) -> Result<Folder> {
        Folder::new_in(&self.scratch)
    }

    pub fn server_cores(&self, placement: Placement) -> Cores {
        self.cores_for(placement, 0)
    }

    pub fn client_cores(&self, placement: Placement) -> Cores {
        self.cores_for(placement, 1)
    }

    /// For a client that runs beside the generator: a third core if there is one, else the generator's.
    pub fn spare_cores(&self) -> Cores {
        self.cores_for(Placement::Pinned, 2.min(self.cores.len() - 1))
    }

    fn cores_for(&self, placement: Placement, nth_if_pinned: usize) -> Cores {
        match placement {
            Placement::Pinned => Cores(vec![self.cores[nth_if_pinned]]),
            Placement::Unpinned { .. } => Cores(self.cores.clone()),
        }
    }

    /// The processor, the kernel and the peers' versions, in a few words.
    pub fn describe(&self) -> String {
        let cpuinfo = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
        let model = cpuinfo.lines().find_map(|line| line.strip_prefix("model name")?.split_once(": "));
        let model = model.map_or("an unknown processor", |(_, model)| model);
        let kernel = fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
        let mut words = format!("{} cores of {model}, Linux {}", self.cores.len(), kernel.trim());
        for peer in self.present(&[Contender::Valkey, Contender::Redis]) {
            let banner = run(Command::new(&self.programs[&peer]).arg("--version")).unwrap_or_default();
            if let Some(version) = banner.split(' ').find_map(|word| word.strip_prefix("v=")) {
                words += &format!(", {peer} {version}");
            }
        }
        words
    }
}
