//! Imports and exports against the write lock, and imports that are cut short.

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};

use crate::dn;
use crate::support::sds::{self, code, request};
use crate::support::{Process, Server, Site, eventually, pdbi};

/// Their export is more than a pipe holds.
const RECORDS: usize = 8000;

fn start() -> (Site, Server) {
    let site = Site::with_listeners(["epap_pdbi", "sds_xml", "admin"]);
    let server = sds::start(&site, 2);
    (site, server)
}

fn routes(count: usize) -> String {
    (0..count).map(|n| format!("U,{},,a\n", dn(n))).collect()
}

/// The codes of a write to each registry that would change nothing.
fn probe(server: &Server) -> [u32; 2] {
    let delete = request("deleteSubscriber", "<msisdn>99999999</msisdn>");
    [pdbi::rc(&server.client().ask("dlt_sub(dn 99999999)")), code(&sds::Client::open(server).ask(&delete))]
}

const OPEN: [u32; 2] = [1013, 1017];

fn spawn_import(server: &Server, file: &Path, options: &[&str]) -> Process {
    Process::spawn(server.admin_command("import").args(options).arg(file).stderr(Stdio::null()))
}

fn wait_for_log(file: &Path, text: &str) -> String {
    let log = || fs::read_to_string(file.with_added_extension("log")).ok().filter(|log| log.contains(text));
    eventually(log).unwrap_or_else(|| panic!("the log never said {text}"))
}

#[test]
fn a_blocking_export_keeps_its_registrys_writers_out_until_it_is_read() {
    let (site, server) = start();
    let numbers: String = (0..RECORDS).map(|n| format!("ent_sub(dn {}, pt 1)\n", dn(n))).collect();
    for (name, lines) in [("import_many_imsi.csv", routes(RECORDS)), ("many.pdbi", numbers)] {
        server.import(&site.write(name, lines), &["--blocking"]).0.exited_with(0);
    }
    for (format, locked) in
        [("pdbi", [1005, 1017]), ("epap-raw", [1005, 1017]), ("sds-xml", [1013, 1005]), ("sds-csv", [1013, 1005])]
    {
        for (options, expected) in [(&["--blocking"][..], locked), (&[], OPEN)] {
            let mut command = server.admin_command("export");
            let mut export = Process::spawn(command.args(["--format", format]).args(options).stdout(Stdio::piped()));
            let mut output = BufReader::new(export.0.stdout.take().unwrap());
            output.fill_buf().unwrap();
            assert_eq!(probe(&server), expected, "{format} {options:?}");

            io::copy(&mut output, &mut io::sink()).unwrap();
            assert!(export.wait().success());
            assert_eq!(probe(&server), OPEN, "after {format} {options:?}");
        }
    }
}

#[test]
fn a_blocking_import_is_seen_by_a_waiting_writer_whole_and_frees_the_lock_if_killed() {
    let (site, server) = start();
    let file = site.write("import_many_imsi.csv", routes(150_000));
    let mut import = spawn_import(&server, &file, &["--blocking"]);
    wait_for_log(&file, "Started");
    let mut client = sds::Client::open(&server);
    let last = request("deleteSubscriber", &format!("<imsi>{}</imsi>", dn(149_999))).replacen('>', " timeout='30'>", 1);
    assert_eq!(code(&client.ask(&last)), 0);
    assert!(import.wait().success());

    let file = file.with_file_name("import_again_imsi.csv");
    fs::write(&file, routes(150_000)).unwrap();
    let mut import = spawn_import(&server, &file, &["--blocking"]);
    wait_for_log(&file, "Started");
    import.kill();
    assert_eq!(code(&client.ask("<startTransaction timeout='30'/>")), 0);
}

#[test]
fn an_import_waits_behind_a_transaction() {
    for options in [&[][..], &["--blocking"]] {
        let (site, server) = start();
        let mut client = sds::Client::open(&server);
        assert_eq!(code(&client.ask("<startTransaction/>")), 0);
        let mut import = spawn_import(&server, &site.write("import_one_imsi.csv", routes(1)), options);
        assert!(client.0.is_silent_for(Duration::from_millis(200)));
        assert!(import.0.try_wait().unwrap().is_none());

        let update = request("updateSubscriber", &format!("<imsi>{}</imsi><ltehss>b</ltehss>", dn(0)));
        assert_eq!([code(&client.ask(&update)), code(&client.ask("<commit/>"))], [0, 0]);
        assert!(import.wait().success());
        assert!(server.export(&["--format", "sds-csv"]).contains(&format!("U,{},,a,", dn(0))));
    }
}

#[test]
fn an_import_that_is_cut_short_says_how_far_it_got() {
    for is_the_server_killed in [true, false] {
        let (site, mut server) = start();
        let mut holder = sds::Client::open(&server);
        assert_eq!(code(&holder.ask("<startTransaction/>")), 0);
        // The first batch needs no lock, and the second waits for it.
        let first_batch = format!("X{}\n", " ".repeat((1 << 20) - 2));
        let file = site.write("import_cut_imsi.csv", first_batch + &routes(3));
        let mut import = spawn_import(&server, &file, &[]);
        wait_for_log(&file, "line 1]");
        match is_the_server_killed {
            true => server.kill(),
            false => kill_process(Pid::from_child(&import.0), Signal::INT).unwrap(),
        }

        assert_eq!(import.wait().code(), Some(2));
        let log = wait_for_log(&file, "Total");
        let ending: Vec<_> = log.lines().skip(3).collect();
        assert!(ending[0].ends_with(" Connection terminated"), "{log}");
        assert!(ending[1].ends_with(" Interrupted (1 of 4) 25% complete"), "{log}");
        assert_eq!(ending[2..], ["Successful: 0 Failures: 1 Total: 1"]);
    }
}
