//! `backup`, `restore` and `verify`, and the folders that they work on.

mod awkward;
mod backup;
mod cross_checks;
mod damage;
mod fixture;
mod restore;

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use crate::dn;
use crate::support::{Outcome, Server, Site, dialbook, run};

const BLOCK_BYTES: usize = 4096;

fn segment(number: u64) -> String {
    format!("segment-{number:010}.log")
}

fn checkpoint(level: u64) -> String {
    format!("checkpoint-{level:020}.ckpt")
}

/// One by one, so that each DN has a level and a frame of its own.
fn enter(server: &Server, numbers: Range<usize>) {
    let mut client = server.client();
    numbers.for_each(|n| _ = client.ok(&format!("ent_sub(dn {})", dn(n))));
}

/// A killed server's folder at level 15, with checkpoints at 5 and 10 and a segment for each run of five.
fn crashed_site() -> Site {
    let site = Site::new();
    for first in [0, 5] {
        let server = site.start(2);
        enter(&server, first..first + 5);
        server.stop();
    }
    enter(&site.start(2), 10..15);
    site
}

/// Checks that a server on the site is at `level`, with the DNs that [`enter`] had entered by then.
#[track_caller]
fn assert_holds(site: &Site, level: usize) {
    let server = site.start(3);
    assert_eq!(server.client().level(), level as u64);
    let export = server.export(&[]);
    let found = export.lines().filter_map(|line| crate::support::pdbi::field(line, "dn"));
    assert_eq!(Vec::from_iter(found), Vec::from_iter((0..level).map(dn)));
}

fn back_up(server: &Server, to: &Path) -> Outcome {
    run(server.admin_command("backup").arg(to))
}

fn restore(from: &Path, data: &Path, options: &[&str]) -> Outcome {
    run(dialbook().arg("restore").arg("--data").arg(data).args(options).arg(from))
}

fn verify(folder: &Path) -> Outcome {
    run(dialbook().arg("verify").arg(folder))
}

fn salvage(from: &Path, data: &Path) -> Outcome {
    run(dialbook().arg("verify").arg("--salvage").arg(data).arg(from))
}

/// Restores into a site of its own.
#[track_caller]
fn restored(from: &Path, options: &[&str]) -> Site {
    let site = Site::new();
    restore(from, &site.data(), options).exited_with(0);
    site
}

#[track_caller]
fn assert_says(outcome: &Outcome, phrases: &[&str]) {
    phrases.iter().for_each(|phrase| assert!(outcome.stdout.contains(phrase), "no `{phrase}` in {outcome:#?}"));
}

fn paths_in(folder: &Path) -> Vec<PathBuf> {
    let mut paths = Vec::from_iter(fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()));
    paths.sort();
    paths
}

fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    paths_in(folder).into_iter().map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

fn copy(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    contents(from).into_iter().for_each(|(path, bytes)| fs::write(to.join(path.file_name().unwrap()), bytes).unwrap());
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

fn flip_bit(path: &Path, offset: usize) {
    edit(path, |bytes| bytes[offset] ^= 1);
}
