//! Taking backups.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::process::Command;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;

use super::*;
use crate::support::{PATIENCE, Process, eventually};

/// A server has to wait for its reader within a file of this size.
const MORE_THAN_SOCKETS_HOLD: u64 = 48 << 20;

/// Zeros at a segment's end mean nothing.
fn resize_first_segment(site: &Site, size_bytes: u64) {
    fs::File::options().write(true).open(site.data().join(segment(1))).unwrap().set_len(size_bytes).unwrap();
}

fn level_of(backup: &Outcome) -> usize {
    backup.stdout.strip_prefix("backed up level ").unwrap().split(' ').next().unwrap().parse().unwrap()
}

fn download(server: &Server) -> impl Read + use<> {
    let agent: ureq::Agent = ureq::Agent::config_builder().proxy(None).timeout_global(Some(PATIENCE)).build().into();
    agent.get(format!("http://{}/v1/backup", server.address("admin"))).call().unwrap().into_body().into_reader()
}

#[test]
fn a_backup_has_all_that_was_acknowledged_while_writes_and_checkpoints_go_on() {
    let mut site = Site::new();
    let server = site.set("storage.checkpoint_log_bytes", 4096).start(2);
    let (acknowledged, is_done) = (AtomicUsize::new(0), AtomicBool::new(false));
    let backups = thread::scope(|scope| {
        let mut client = server.client();
        scope.spawn(|| {
            for n in (0..20_000).take_while(|_| !is_done.load(SeqCst)) {
                client.ok(&format!("ent_sub(dn {})", dn(n)));
                acknowledged.store(n + 1, SeqCst);
            }
            drop(client);
        });
        let backups = Vec::from_iter((1..=6).map(|round| {
            eventually(|| (acknowledged.load(SeqCst) >= 40 * round).then_some(())).expect("the writer goes on");
            let (least, path) = (acknowledged.load(SeqCst), site.path(&format!("backup-{round}")));
            (least, back_up(&server, &path), path)
        }));
        is_done.store(true, SeqCst);
        backups
    });
    for (least, outcome, path) in backups {
        let level = level_of(&outcome.exited_with(0));
        assert!(level >= least, "level {least} was acknowledged before a backup of level {level}");
        assert_says(&verify(&path).exited_with(0), &[&format!("is sound at level {level};")]);
        assert_holds(&restored(&path, &[]), level);
    }
}

#[test]
fn files_that_are_pruned_during_a_backup_still_arrive() {
    let site = crashed_site();
    resize_first_segment(&site, MORE_THAN_SOCKETS_HOLD);
    let server = site.start(2);
    let archive = download(&server);
    for n in 15..18 {
        enter(&server, n..n + 1);
        server.checkpoint();
    }
    assert!(!site.data().join(segment(2)).exists());

    tar::Archive::new(archive).unpack(site.path("backup")).unwrap();
    assert_says(&verify(&site.path("backup")).exited_with(0), &["sound at level 15; levels 0 to 15"]);
}

#[test]
fn a_third_backup_at_once_is_refused_until_another_ends() {
    let site = crashed_site();
    resize_first_segment(&site, MORE_THAN_SOCKETS_HOLD);
    let server = site.start(1);
    let stalled = [download(&server), download(&server)];
    back_up(&server, &site.path("backup")).exited_with(2).blames(&["2 backups are running"]);
    drop(stalled);
    resize_first_segment(&site, 1 << 20);
    eventually(|| (back_up(&server, &site.path("backup")).code == Some(0)).then_some(())).expect("a turn comes free");
}

#[test]
fn a_new_store_and_a_restored_one_can_be_backed_up_before_any_write() {
    for (site, level) in [(Site::new(), 0), (restored(&crashed_site().data(), &[]), 15)] {
        let path = site.path("in/a new/place");
        assert_eq!(level_of(&back_up(&site.start(1), &path).exited_with(0)), level);
        assert_holds(&restored(&path, &[]), level);
    }
}

#[test]
fn damage_on_the_servers_disk_is_told_and_is_fatal_only_if_it_costs_data() {
    let site = crashed_site();
    let server = site.start(2);
    flip_bit(&site.data().join(checkpoint(5)), 40);
    let outcome = back_up(&server, &site.path("usable")).exited_with(1);
    assert!(outcome.stderr.contains(&format!("the server's {} is damaged", checkpoint(5))), "{outcome:?}");
    assert_holds(&restored(&site.path("usable"), &[]), 15);

    flip_bit(&site.data().join(segment(3)), 2 * BLOCK_BYTES + 33);
    back_up(&server, &site.path("useless")).exited_with(2).blames(&["no backup was made"]);
    assert!(!site.path("useless").exists());
}

/// A `backup` from a listener that answers with `body`, and claims that it has `length` bytes. The connection ends
/// then, or with `stalls` when the tool ends it.
fn backup_from(body: &[u8], length: usize, stalls: bool, to: &Path) -> Command {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let answer = [format!("HTTP/1.1 200 OK\r\nContent-Length: {length}\r\n\r\n").as_bytes(), body].concat();
    thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        _ = stream.read(&mut [0; 4096]).and_then(|_| stream.write_all(&answer));
        if stalls {
            _ = stream.read_to_end(&mut Vec::new());
        }
    });
    let mut command = dialbook();
    command.args(["backup", "--server", &address]).arg(to);
    command
}

#[test]
fn an_answer_that_is_cut_short_or_is_no_backup_leaves_nothing() {
    let mut whole = Vec::new();
    download(&crashed_site().start(1)).read_to_end(&mut whole).unwrap();
    let mut foreign = tar::Builder::new(Vec::new());
    let mut header = tar::Header::new_gnu();
    header.set_size(0);
    foreign.append_data(&mut header, "notes/readme", &[][..]).unwrap();
    let foreign = foreign.into_inner().unwrap();
    let before_identity = whole.len() - 4 * 512;

    let scratch = tempfile::tempdir().unwrap();
    let cut = [0, 100, 1024, whole.len() / 2, before_identity].map(|length| &whole[..length]);
    for body in cut.into_iter().chain([&foreign[..], &b"<html>\n".repeat(200)]) {
        for (length, to) in [(body.len(), scratch.path().join("new")), (whole.len(), scratch.path().into())] {
            run(&mut backup_from(body, length, false, &to)).exited_with(2).blames(&[]);
            assert_eq!(paths_in(scratch.path()), [] as [PathBuf; 0]);
        }
    }
    run(&mut backup_from(&whole, whole.len(), false, scratch.path())).exited_with(0);
}

#[test]
fn a_backup_that_is_killed_never_gets_its_name() {
    let (mut whole, scratch) = (Vec::new(), Site::new());
    download(&crashed_site().start(1)).read_to_end(&mut whole).unwrap();
    let mut command = backup_from(&whole[..whole.len() / 2], whole.len(), true, &scratch.path("monday"));
    let mut backup = Process::spawn(&mut command);
    let left = eventually(|| paths_in(&scratch.path("")).pop().filter(|it| it.join(segment(1)).exists())).unwrap();
    backup.kill();

    assert!(left.to_str().unwrap().contains("monday.partial-") && !scratch.path("monday").exists());
    verify(&left).exited_with(1);
    restore(&left, &scratch.data(), &[]).exited_with(2).blames(&["identity"]);
}

#[test]
fn without_a_server_nothing_is_made() {
    let ((address, _port), scratch) = (crate::vacant_address(), tempfile::tempdir().unwrap());
    let outcome = run(dialbook().args(["backup", "--server", &address.to_string()]).arg(scratch.path().join("new")));
    outcome.exited_with(2).blames(&["no answer", &address.to_string()]);
    assert!(paths_in(scratch.path()).is_empty());
}
