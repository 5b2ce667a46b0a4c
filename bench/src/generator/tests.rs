//! The generator against a scripted PDBI server.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use super::*;
use crate::protocol::Pdbi;
use crate::workload::{Numbers, Operation};

const COMMITTED: &str = "rsp (rc 0, data (dblevel 41))\0";

/// The reply to a connection's nth request, or `None` to hang up.
type Script = fn(usize) -> Option<&'static str>;

/// Runs writes, and returns the outcome and the distinct requests that the server saw.
fn run_against(script: Script, plan: Plan) -> (Result<Outcome>, BTreeSet<Vec<u8>>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let server = thread::spawn(move || {
        let streams = listener.incoming().take(plan.shape.connections).map(Result::unwrap);
        let sessions: Vec<_> = streams.map(|stream| thread::spawn(move || session(&stream, script))).collect();
        sessions.into_iter().flat_map(|session| session.join().unwrap()).collect()
    });
    let numbers = Numbers::new(1000);
    let outcome = run::<Pdbi>(address, plan, |index| numbers.request(Operation::Write, index));
    (outcome, server.join().unwrap())
}

fn session(mut stream: &TcpStream, script: Script) -> Vec<Vec<u8>> {
    stream.set_nodelay(true).unwrap();
    let mut requests = BufReader::new(stream).split(0).map_while(Result::ok);
    assert_eq!(requests.next().unwrap(), b"connect(txnmode single)");
    stream.write_all(b"rsp (rc 0, data (connectId 1, side active))\0").unwrap();
    // In pieces, so that replies straddle reads.
    let mut send = |reply: &str| reply.as_bytes().chunks(17).all(|piece| stream.write_all(piece).is_ok());
    requests.enumerate().map_while(|(nth, request)| send(script(nth)?).then_some(request)).collect()
}

fn failure(script: Script) -> String {
    run_against(script, Plan::counted(Shape::SINGLE, 10)).0.unwrap_err().to_string()
}

#[test]
fn each_request_is_sent_once() {
    let plan = Plan::counted(Shape { connections: 3, depth: 8 }, 500);
    for plan in [plan, plan.paced(1e5)] {
        let (outcome, seen) = run_against(|_| Some(COMMITTED), plan);
        assert_eq!((outcome.unwrap().requests, seen.len()), (500, 500));
    }
}

#[test]
fn a_pipeline_may_be_larger_than_the_socket_buffers() {
    let plan = Plan::counted(Shape { connections: 1, depth: 150_000 }, 150_000);
    assert_eq!(run_against(|_| Some(COMMITTED), plan).0.unwrap().requests, 150_000);
}

#[test]
fn a_wrong_reply_is_shown_with_its_request() {
    let message = failure(|nth| Some(if nth == 9 { "rsp (rc 1014)\0" } else { COMMITTED }));
    assert!(message.contains("ent_sub(dn 44") && message.contains("rc 1014"), "{message}");
}

#[test]
fn a_server_that_hangs_up_fails_the_run() {
    assert_eq!(failure(|_| None), "the server closed a connection");
}
