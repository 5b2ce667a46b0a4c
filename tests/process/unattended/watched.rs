//! The watched folder.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::symlink;

use rustix::process::Signal;

use super::*;
use crate::support::cluster::Cluster;
use crate::{ALL_DNS, dn};

fn entry(n: usize) -> String {
    format!("ent_sub(dn {})\n", dn(n))
}

/// Returns once the folder has been gone through again, by when anything that was due has been imported.
fn await_turn(site: &Site, name: &str) {
    await_log(&site.write(&format!("in/{name}.pdbi"), "# nothing\n"), "Total: 0");
}

#[test]
fn files_of_every_kind_are_imported_in_order_of_arrival_and_get_their_logs() {
    let mut site = Site::new();
    let server = watch(&mut site).start(2);
    // All of these arrive while an earlier one is kept waiting.
    let holder = hold_lock(&server);
    await_log(&site.write("in/first.pdbi", entry(0)), "Started");
    let table = site.write("in/z.csv", format!("Ports\r\nMSISDN;RN\r\n{};'0071\r\n4,47701E+11;1", dn(1)));
    let came = |path: &Path| path.metadata().unwrap().modified().unwrap();
    let rewrite = || Some(site.write("in/a.pdbi", format!("upd_sub(dn {}, pt 2)\n", dn(1))));
    eventually(|| rewrite().filter(|update| came(update) > came(&table))).unwrap();
    let hopeless = site.write("in/b.csv", "1,2\n");
    let hosts = site.write("in/import_x_naihost.csv", "U,example.net\n");
    drop(holder);

    await_log(&hosts, "Successful: 1 Failures: 0");
    assert!(await_log(&table, "Successful: 1 Failures: 1").contains("scientific notation"));
    assert!(await_log(&hopeless, "Total: 0").contains("Not imported: it has no header"));
    await_log(&site.path("in/a.pdbi"), "Successful: 1 Failures: 0");
    assert_eq!(server.client().retrieve(ALL_DNS), [format!("id {}", dn(0)), format!("id {}, pt 2, rn 0071", dn(1))]);
}

#[test]
fn a_file_waits_for_its_writer_to_close_or_rename_it() {
    let mut site = Site::new();
    let server = watch(&mut site).start(1);
    await_turn(&site, "0");
    let (slow, renamed) = (site.path("in/slow.csv"), site.path("in/renamed.pdbi"));
    let mut writer = File::create(&slow).unwrap();
    write!(writer, "dn,rn\n{},00", dn(1)).unwrap();
    let part = site.write("in/renamed.pdbi.part", entry(2));
    await_turn(&site, "1");
    assert!(log_of(&slow).is_empty() && server.export(&[]).is_empty());

    writeln!(writer, "71").unwrap();
    drop(writer);
    fs::rename(part, &renamed).unwrap();
    [slow, renamed].iter().for_each(|file| _ = await_log(file, "Successful: 1 Failures: 0"));
    assert_eq!(server.client().retrieve(ALL_DNS), [format!("id {}, rn 0071", dn(1)), format!("id {}", dn(2))]);
}

#[test]
fn restarts_midway_neither_skip_a_line_nor_apply_one_twice() {
    const LINES: usize = 60_000;
    let mut site = Site::new();
    // Applied twice, a line would fail. Every hundredth does fail, for the log to show.
    let fails = |n: usize| n % 100 == 99;
    let lines = String::from_iter((0..LINES).map(|n| entry(if fails(n) { 0 } else { n })));
    let mut server = watch(&mut site).start(2);
    let mut holder = hold_lock(&server);
    let file = site.write("in/many.pdbi", lines);
    let_pass(&mut holder, &file, "line 1000]");
    server.kill();
    // As if the kill had come between the last commit and the end of its entry in the log.
    let log = File::options().write(true).open(file.with_added_extension("log")).unwrap();
    log.set_len(log.metadata().unwrap().len() - 10).unwrap();

    for (signal, shards, line) in [(Signal::TERM, 1, "line 5000]"), (Signal::KILL, 3, "line 9000]")] {
        let server = site.set("watched_folder.settle_ms", 3_600_000).start(shards);
        let mut holder = hold_lock(&server);
        watch(&mut site).serve(shards);
        server.signal(Signal::HUP);
        let_pass(&mut holder, &file, line);
        server.signal(signal);
        server.wait();
    }
    // This kill falls wherever it falls.
    let mut server = site.start(2);
    await_log(&file, "line 20000]");
    server.kill();

    let server = site.start(2);
    let log = await_log(&file, "Completed");
    assert!(log.ends_with("Successful: 59400 Failures: 600 Total: 60000\n"), "{log}");
    let failed = log.lines().filter_map(|line| line.strip_prefix("[rc 1014 CONFLICT_FOUND : line ")?.split_once(']'));
    assert!(failed.map(|(line, _)| line.parse::<usize>().unwrap() - 1).eq((0..LINES).filter(|&n| fails(n))), "{log}");
    assert!(log.matches("Started").count() == 1 && log.contains("Resumed") && !log.contains("missing"), "{log}");
    assert_eq!(server.export(&[]).lines().count(), 59_400);
}

#[test]
fn a_finished_file_is_imported_again_only_if_it_is_changed_or_has_been_away() {
    let mut site = Site::new();
    let server = watch(&mut site).start(1);
    let (kept, collected) = (site.write("in/kept.pdbi", entry(1)), site.write("in/collected.pdbi", entry(2)));
    _ = [&kept, &collected].map(|file| await_log(file, "Successful: 1"));
    await_turn(&site, "0");
    _ = [1, 2].map(|n| server.client().ok(&format!("dlt_sub(dn {})", dn(n))));
    fs::remove_file(collected.with_added_extension("log")).unwrap();
    site.write("in/kept.pdbi", entry(1));
    server.stop();

    let server = site.start(2);
    await_turn(&site, "1");
    assert_eq!(server.export(&[]), "");

    fs::remove_file(&collected).unwrap();
    await_turn(&site, "2");
    site.write("in/collected.pdbi", entry(2));
    site.write("in/kept.pdbi", entry(3) + &entry(4));
    await_log(&collected, "Successful: 1");
    await_log(&kept, "Successful: 2");
    await_turn(&site, "3");
    server.stop();

    // Without any import offset, the logs still say what is done.
    fs::remove_dir_all(site.data()).unwrap();
    let server = site.start(1);
    await_turn(&site, "4");
    assert_eq!(server.export(&[]), "");
}

#[test]
fn a_file_waits_while_its_lines_would_be_refused() {
    let mut site = Site::new();
    let server = watch(&mut site).start(2);
    let mut holder = hold_lock(&server);
    let file = site.write("in/a.pdbi", String::from_iter((0..30_000).map(entry)) + "x\n");
    await_log(&file, "Started");
    site.set("provisioning", false).serve(2);
    server.signal(Signal::HUP);
    eventually(|| server.log().contains("Settings Reloaded").then_some(())).unwrap();
    holder.ask("abort_txn()");
    assert!(await_log(&file, "Total: 0").contains("Interrupted"));
    eventually(|| server.log().contains("the watched folder has to wait: Provisioning is off").then_some(())).unwrap();

    site.set("provisioning", true).serve(2);
    server.signal(Signal::HUP);
    await_log(&file, "Successful: 30000 Failures: 1 ");
}

#[test]
fn hosts_that_were_loaded_ahead_of_their_place_are_not_loaded_again() {
    let mut site = Site::new();
    let users = String::from_iter((0..40_000).map(|n| format!("U,user-{n},example.net,none\n")));
    let mut server = watch(&mut site).start(2);
    let file = site.write("in/all.csv", format!("# NAI Users\nX\n{users}# NAI Hosts\nU,example.net\n"));
    await_log(&file, "line 2]");
    server.kill();
    let _server = site.start(2);
    assert!(await_log(&file, "Completed").ends_with("Successful: 40001 Failures: 1 Total: 40002\n"));
}

#[test]
fn a_link_in_the_folder_is_neither_read_nor_written_through() {
    let mut site = Site::new();
    let server = watch(&mut site).start(1);
    let other = site.write("other.pdbi", entry(1));
    symlink(&other, site.path("in/link.pdbi")).unwrap();
    symlink(&other, site.path("in/a.pdbi.log")).unwrap();
    await_log(&site.write("in/a.pdbi", entry(2)), "Successful: 1");
    assert_eq!((fs::read_to_string(other).unwrap(), server.export(&[])), (entry(1), entry(2)));
    assert_eq!(names_in(site.path("in")), ["a.pdbi", "a.pdbi.log", "link.pdbi"]);
}

#[test]
fn the_next_active_side_finishes_a_file_in_a_shared_folder() {
    let (shared, mut cluster) = (Site::new(), Cluster::new(&[""; 3], &[]));
    cluster.set("watched_folder.path", format!("{:?}", shared.path("in"))).set("watched_folder.settle_ms", 20);
    let mut cluster = cluster.started();
    let first = cluster.active();
    let mut holder = hold_lock(cluster.server(first));
    let file = shared.write("in/many.pdbi", String::from_iter((0..30_000).map(|n| entry(n.max(1)))));
    let_pass(&mut holder, &file, "line 2]");
    cluster.kill(first);

    let log = await_log(&file, "Completed");
    assert!(log.ends_with("Successful: 29999 Failures: 1 Total: 30000\n") && log.contains("Resumed"), "{log}");
    cluster.start(first);
    cluster.settle();
    assert_eq!(cluster.client(first).count_dns(), 29_999);
}

#[test]
fn a_file_that_ends_the_server_again_and_again_is_given_up() {
    let mut site = Site::new();
    let mut server = watch(&mut site).start(1);
    let (_holder, file) = (hold_lock(&server), site.write("in/a.pdbi", format!("ent_sub(dn {})\n", dn(0))));
    await_log(&file, "Started");
    server.kill();
    // As if the next two starts had ended in the same way.
    let tries = fs::read_to_string(site.path("in/.dialbook-importing")).unwrap();
    site.write("in/.dialbook-importing", tries.strip_suffix(" 1\n").unwrap().to_owned() + " 3\n");

    for n in 1..3 {
        let server = site.start(1);
        await_log(&site.write(&format!("in/b{n}.pdbi"), format!("ent_sub(dn {})\n", dn(n))), "Successful: 1");
        assert!(log_of(&file).contains("Not imported: the server ended 3 times"), "{}", log_of(&file));
        assert_eq!(server.client().retrieve(ALL_DNS).len(), n);
        server.stop();
    }
}

#[test]
fn a_log_from_a_clock_that_was_ahead_does_not_vouch_for_a_later_file() {
    let mut site = Site::new();
    let server = watch(&mut site).start(1);
    let file = site.write("in/a.pdbi", format!("ent_sub(dn {})\n", dn(0)));
    await_log(&file, "Successful: 1");
    let tomorrow = std::time::SystemTime::now() + std::time::Duration::from_hours(24);
    fs::File::options().write(true).open(site.path("in/a.pdbi.log")).unwrap().set_modified(tomorrow).unwrap();
    site.write("in/a.pdbi", format!("ent_sub(dn {})\nent_sub(dn {})\n", dn(1), dn(2)));
    await_log(&file, "Successful: 2");
    assert_eq!(server.client().retrieve(ALL_DNS).len(), 3);
}
