//! Files that are sent whole to `POST /v1/jobs`.

use serde_json::Value;

use super::*;
use crate::support::Wire;
use crate::support::http::{Response, read_response, request};
use crate::{ALL_DNS, dn};

pub fn ask(server: &Server, method_and_path: &str, body: impl AsRef<[u8]>) -> Response {
    let mut wire = Wire::open(server.address("admin"));
    wire.write(&request(&format!("{method_and_path} HTTP/1.1\r\nHost: localhost"), body));
    read_response(&mut wire).expect("an answer")
}

/// Returns where its job is.
#[track_caller]
pub fn upload(server: &Server, query: &str, file: impl AsRef<[u8]>) -> String {
    let answer = ask(server, &format!("POST /v1/jobs?{query}"), file);
    assert_eq!(answer.status(), 202, "{answer:?}");
    answer.header("location").unwrap().into()
}

pub fn job_at(server: &Server, location: &str) -> Value {
    serde_json::from_str(&ask(server, &format!("GET {location}"), "").body).unwrap()
}

#[track_caller]
pub fn await_end(server: &Server, location: &str) -> Value {
    eventually(|| Some(job_at(server, location)).filter(|job| job["state"] != "running")).expect("the job ends")
}

#[test]
fn an_upload_is_a_job_with_progress_and_failed_lines_and_a_dry_run_changes_nothing() {
    let server = Site::new().start(2);
    let rows = String::from_iter((0..20_000).map(|n| format!("{};0071;x\r\n", dn(n))));
    let table = format!("\u{feff}MSISDN;RN;Name\r\n{rows}{};1;y\r\n4,47701E+11;1;z", dn(0));
    for (dry_run, stored) in [(true, 0), (false, 20_001)] {
        let job = await_end(&server, &upload(&server, &format!("name=ported.csv&dry_run={dry_run}"), &table));
        let counts = ["total_lines", "lines", "succeeded", "failed"].map(|key| job[key].as_u64().unwrap());
        assert_eq!((job["state"].as_str(), counts), (Some("completed"), [20_003, 20_003, 20_000, 2]), "{job}");
        assert!(job["dry_run"] == dry_run && job["notes"][0].as_str().unwrap().contains("Name"), "{job}");
        let text = job.to_string();
        assert!(text.contains("CONFLICT_FOUND") && text.contains("4,47701E+11;1;z") && text.contains("20002"), "{job}");
        assert_eq!(server.export(&[]).lines().count(), stored);
    }
}

#[test]
fn a_file_that_is_hopeless_too_large_or_cut_short_loads_nothing() {
    let server = Site::new().start(1);
    for (query, file, cause) in [
        ("name=a.csv", "1,2\n", "no header"),
        ("name=a.doc", "", "tells no format"),
        ("format=epap-raw", "", "export only"),
        ("name=a.pdbi&blocking=true", "", "blocking"),
    ] {
        let answer = ask(&server, &format!("POST /v1/jobs?{query}"), file);
        assert!(answer.status() == 400 && answer.body.contains(cause), "{answer:?}");
    }
    let start = |bytes: u64| {
        let mut wire = Wire::open(server.address("admin"));
        let head = format!("POST /v1/jobs?format=pdbi HTTP/1.1\r\nHost: localhost\r\nContent-Length: {bytes}\r\n\r\n");
        wire.write(format!("{head}ent_sub(dn {})\n", dn(0)).as_bytes());
        wire
    };
    assert_eq!(read_response(&mut start(1 << 31)).unwrap().status(), 413);
    drop(start(100));
    await_end(&server, &upload(&server, "format=pdbi", format!("ent_sub(dn {})", dn(1))));
    assert_eq!(server.client().retrieve(ALL_DNS), [format!("id {}", dn(1))]);
}

#[test]
fn uploads_wait_for_the_write_lock_up_to_their_number_and_do_not_hold_up_a_stop() {
    let server = Site::new().start(2);
    let _holder = hold_lock(&server);
    let jobs = [0, 1, 2, 3].map(|n| upload(&server, "format=pdbi", format!("ent_sub(dn {})", dn(n))));
    assert!(jobs.iter().all(|job| job_at(&server, job)["state"] == "running"));
    assert_eq!(ask(&server, "POST /v1/jobs?format=pdbi", "").status(), 503);
    assert!(!server.stop().stderr.contains("did not stop"));
}

#[test]
fn an_upload_needs_write_access_and_provisioning() {
    for (key, value, status) in
        [("admin.allow", "[{ net = '127.0.0.1', access = 'read' }]", 403), ("provisioning", "false", 503)]
    {
        let server = Site::new().set(key, value).start(1);
        assert_eq!(ask(&server, "POST /v1/jobs?format=pdbi", "").status(), status);
    }
}
