//! `dialbook shell`, as scripts use it.

use std::net::SocketAddr;
use std::process::Command;

use crate::support::pdbi::records;
use crate::support::{Site, dialbook, run, run_with_input};
use crate::{ALL_DNS, dn, vacant_address};

fn shell(address: SocketAddr) -> Command {
    let mut command = dialbook();
    command.args(["shell", "--server", &address.to_string()]);
    command
}

#[test]
fn each_argument_is_sent_and_each_reply_printed_on_a_line() {
    let server = Site::new().start(2);
    let requests = ["ent_sub(dn 447700900100, pt 1)", "rtrv_sub(iid 2, dn 447700900100)"];

    let outcome = run(shell(server.address("epap_pdbi")).args(requests)).exited_with(0);

    assert_eq!(
        outcome.stdout,
        "rsp (rc 0, data (dblevel 1))\nrsp (iid 2, rc 0, data (segment 1, dns (dn (id 447700900100, pt 1))))\n"
    );
}

#[test]
fn the_lines_of_a_pipe_share_one_connection_and_blank_ones_are_skipped() {
    let server = Site::new().start(2);
    let script = "begin_txn(type write)\n\nent_sub(dn 447700900100)\r\nend_txn()";

    let outcome = run_with_input(&mut shell(server.address("epap_pdbi")), script).exited_with(0);

    assert_eq!(outcome.stdout, "rsp (rc 0)\nrsp (rc 0)\nrsp (rc 0, data (dblevel 1))\n");
}

#[test]
fn a_refused_request_makes_the_status_1_and_the_rest_still_run() {
    let server = Site::new().start(2);
    let requests = ["dlt_sub(dn 447700900100)", "ent_sub(dn 447700900100)"];

    let outcome = run(shell(server.address("epap_pdbi")).args(requests)).exited_with(1);

    assert_eq!(outcome.stdout, "rsp (rc 1013)\nrsp (rc 0, data (dblevel 1))\n");
}

#[test]
fn every_segment_of_a_long_reply_is_printed_before_the_next_reply() {
    const DNS: usize = 2000;
    let server = Site::new().start(2);
    server.client().all_ok(&(0..DNS).map(|n| format!("ent_sub(dn {})", dn(n))).collect::<Vec<_>>());

    let outcome = run(shell(server.address("epap_pdbi")).args([ALL_DNS, "begin_txn(iid 2, type read)"])).exited_with(0);

    let lines: Vec<_> = outcome.stdout.lines().collect();
    let [segments @ .., "rsp (iid 2, rc 0)"] = &lines[..] else { panic!("{}", outcome.stdout) };
    assert!(segments.len() > 1);
    assert_eq!(segments.iter().flat_map(|segment| records(segment)).count(), DNS);
}

#[test]
fn without_a_server_the_status_is_2() {
    let (address, _reservation) = vacant_address();
    run(shell(address).arg("status()")).exited_with(2).blames(&[&address.to_string()]);
}
