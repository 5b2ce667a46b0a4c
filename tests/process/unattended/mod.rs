//! What the server imports and exports by itself.

mod exports;
mod memory;
mod uploads;
mod watched;

use std::fs;
use std::path::{Path, PathBuf};

use crate::support::{Client, Server, Site, eventually};

/// Makes the site watch its folder `in`.
pub fn watch(site: &mut Site) -> &mut Site {
    fs::create_dir_all(site.path("in")).unwrap();
    site.set("watched_folder.path", "'in'").set("watched_folder.settle_ms", 20)
}

fn log_of(file: &Path) -> String {
    fs::read_to_string(file.with_added_extension("log")).unwrap_or_default()
}

#[track_caller]
pub fn await_log(file: &Path, phrase: &str) -> String {
    let log = eventually(|| Some(log_of(file)).filter(|log| log.contains(phrase) && log.ends_with('\n')));
    log.unwrap_or_else(|| panic!("no `{phrase}` in the log of {}:\n{}", file.display(), log_of(file)))
}

/// Takes the write lock, which keeps imports waiting.
pub fn hold_lock(server: &Server) -> Client {
    let mut client = server.client();
    client.ok("begin_txn(type write, timeout 30)");
    client
}

/// Lets the import through a part at a time, until its log has `phrase`. The lock is then held again.
#[track_caller]
pub fn let_pass(holder: &mut Client, file: &Path, phrase: &str) {
    let step = || {
        holder.pipeline(&["abort_txn()", "begin_txn(type write, timeout 30)"]);
        log_of(file).contains(phrase).then_some(())
    };
    eventually(step).expect("the import moves on");
    assert!(!log_of(file).contains("Completed"), "the file is too short to be caught midway");
}

fn names_in(folder: PathBuf) -> Vec<String> {
    let mut names =
        Vec::from_iter(fs::read_dir(folder).unwrap().map(|it| it.unwrap().file_name().display().to_string()));
    names.sort();
    names
}
