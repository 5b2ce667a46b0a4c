//! Plays every transcript in this folder against the real binary. `README.md` describes their format.

mod case;
mod kinds;
mod matchers;
mod player;
mod self_check;
#[path = "../support/mod.rs"]
mod support;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use libtest_mimic::{Arguments, Trial};

/// With one shard every rule runs in place; with four, most go through the coordinator.
const SHARD_COUNTS: [usize; 2] = [1, 4];

fn main() -> ExitCode {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/conformance");
    let files = case_files(&root);
    assert!(!files.is_empty(), "no transcripts under {}", root.display());

    let transcripts = files.iter().flat_map(|file| trials_of(&root, file));
    let trials = matchers::trials().chain(self_check::trials()).chain(transcripts).collect();
    libtest_mimic::run(&Arguments::from_args(), trials).exit_code()
}

fn case_files(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(case_files(&path));
        } else if path.extension().is_some_and(|extension| extension == "case") {
            files.push(path);
        }
    }
    files.sort();
    files
}

/// A test for each case and shard count, named like `epap::dns::a DN needs no entity::shards=4`.
fn trials_of(root: &Path, file: &Path) -> Vec<Trial> {
    let topic = file.strip_prefix(root).unwrap().with_extension("").display().to_string().replace('/', "::");
    let cases = case::parse(&fs::read_to_string(file).unwrap());
    let mut trials = Vec::new();
    for case in cases.unwrap_or_else(|fault| panic!("{}:{fault}", file.display())) {
        for shards in SHARD_COUNTS {
            let (case, file) = (case.clone(), file.to_owned());
            trials.push(Trial::test(format!("{topic}::{}::shards={shards}", case.name), move || {
                player::play(&case, shards).map_err(|fault| format!("{}:{fault}", file.display()).into())
            }));
        }
    }
    trials
}
