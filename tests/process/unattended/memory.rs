//! Side work stays within its budget, and fails by itself when that is spent.

use super::uploads::{ask, await_end, job_at, upload};
use super::*;
use crate::support::http::{post, read_response, request};
use crate::support::{Wire, udr};
use crate::tables::{text_row, workbook_with};
use crate::{ALL_DNS, dn};

const MIB: u64 = 1 << 20;
/// What [`tight_site`] leaves for side work to borrow.
const ROOM_BYTES: u64 = 24 * MIB;

fn gauge(server: &Server, name: &str) -> u64 {
    job_at(server, "/v1/overload")[name].as_u64().unwrap()
}

fn tight_site() -> Site {
    site_with_room(ROOM_BYTES)
}

fn site_with_room(room_bytes: u64) -> Site {
    let mut site = Site::with_listeners(["epap_pdbi", "udr_soap", "admin"]);
    let resident_bytes = gauge(&site.start(1), "resident_bytes");
    site.set("overload.memory_limit_bytes", (resident_bytes + room_bytes) * 5 / 4);
    site
}

#[track_caller]
fn assert_unharmed(server: &Server) {
    assert!(
        !server.log().contains("critical memory alarm") && server.peak_bytes() < gauge(server, "memory_limit_bytes")
    );
    eventually(|| (gauge(server, "side_work_bytes") == 0).then_some(())).expect("all is given back");
    server.client().ok(&format!("ent_sub(dn {})", dn(999)));
}

/// A table of one number.
fn workbook(part: &str, xml: &str) -> Vec<u8> {
    let rows = text_row(1, &["dn"]) + &text_row(2, &[&dn(1)]);
    workbook_with(&[("a", &format!("<sheetData>{rows}</sheetData>"))], &[(part, xml)])
}

/// Each creates a profile of 100 KB.
fn large_profiles(count: usize) -> String {
    let line = |n| {
        let property = |at| format!("<property><name>p{at}</name><value>{n}{}</value></property>", "x".repeat(2000));
        let state = format!("<state><version>1</version>{}</state>", String::from_iter((0..50).map(property)));
        let set =
            format!(r#"<expr><attr name="State"/><op value="="/><cdata><![CDATA[{state}]]></cdata></expr></set>"#);
        udr::request("insert", &[("MSISDN", &dn(n))], &[]).replace("</set>", &set) + "\n"
    };
    (0..count).map(line).collect()
}

#[test]
fn what_a_file_holds_beside_its_data_takes_little_memory() {
    // Enough for a few copies of a line of 2 MiB, but not for its 2 million fields, nor for the cell of 40 MiB.
    let site = site_with_room(32 * MIB);
    let server = site.start(1);
    let font = format!(r#"<fonts><font><name val="{}"/></font></fonts>"#, "x".repeat(100_000));
    let styles = format!("<styleSheet>{font}<cellXfs>{}</cellXfs></styleSheet>", r#"<xf fontId="0"/>"#.repeat(5000));
    let long_cell = format!("<sst><si><t>{}</t></si></sst>", "x".repeat(40 << 20));
    let commas = ",".repeat(2 << 20);
    for (name, file) in [
        ("font.xlsx", workbook("xl/styles.xml", &styles)),
        ("cell.xlsx", workbook("xl/sharedStrings.xml", &long_cell)),
        ("commas.csv", format!("dn,rn\n{},1{commas}\n", dn(1)).into()),
        ("hosts.csv", format!("# IMSIs\n# NAI Hosts{}\nU,a.example{commas}\n", &commas[..300_000]).into()),
    ] {
        let job = await_end(&server, &upload(&server, &format!("name={name}&dry_run=true"), file));
        assert!(job["succeeded"] == 1 && job["failed"] == 0, "{job}");
    }
    assert_unharmed(&server);
}

#[test]
fn a_file_that_does_not_fit_is_refused_and_the_watched_folder_goes_on() {
    let mut site = tight_site();
    let server = watch(&mut site).start(1);
    let strings = format!("<sst>{}</sst>", format!("<si><t>{}</t></si>", "x".repeat(1000)).repeat(30_000));
    let line = format!("dn\n{}\n", "1".repeat(9 << 20));
    for (name, file) in [("a.xlsx", workbook("xl/sharedStrings.xml", &strings)), ("b.csv", line.into())] {
        let answer = ask(&server, &format!("POST /v1/jobs?name={name}"), &file);
        assert!(answer.status() == 503 && answer.body.contains("not enough memory"), "{answer:?}");
        let path = site.path("in").join(name);
        fs::rename(site.write(name, file), &path).unwrap();
        await_log(&path, "Not imported: there is not enough memory");
    }
    await_log(&site.write("in/c.csv", format!("dn\n{}\n", dn(2))), "Successful: 1");
    assert_eq!(server.client().retrieve(ALL_DNS), [format!("id {}", dn(2))]);
    assert_unharmed(&server);
}

#[test]
fn a_batch_stops_when_there_is_no_room_for_its_failures() {
    let server = tight_site().start(1);
    let answer = ask(&server, "POST /v1/import?format=pdbi", "x\n".repeat(500_000));
    assert!(answer.status() == 503 && answer.body.contains("not enough memory"), "{}", answer.head);
    assert_unharmed(&server);
}

#[test]
fn an_upload_on_a_tmpfs_counts() {
    let site = tight_site();
    let server = site.launch(site.serve(1).env("TMPDIR", "/dev/shm"));
    let start = || {
        let mut wire = Wire::open(server.address("admin"));
        let head = "POST /v1/jobs?format=pdbi HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue";
        wire.write(format!("{head}\r\nContent-Length: {}\r\n\r\n", ROOM_BYTES * 3 / 5).as_bytes());
        (read_response(&mut wire).unwrap(), wire)
    };
    let ((first, wire), (second, _)) = (start(), start());
    assert!(first.status() == 100 && second.status() == 503 && second.body.contains("TMPDIR"), "{first:?} {second:?}");
    drop(wire);
    assert_unharmed(&server);
}

#[test]
fn a_dry_run_that_does_not_fit_fails_and_no_write_is_refused() {
    let site = tight_site();
    let (server, file) = (site.start(1), large_profiles(400));
    let job = await_end(&server, &upload(&server, "format=udr-xml&dry_run=true", &file));
    assert!(job["state"] == "failed" && job["error"].as_str().unwrap().contains("not enough memory"), "{job}");
    server.import(&site.write("a.xml", file), &["--dry-run"]).0.exited_with(2).blames(&["not enough memory"]);
    assert_unharmed(&server);
}

#[test]
fn a_dry_run_that_is_left_open_gives_its_memory_to_the_data() {
    let server = tight_site().start(1);
    let (mut wire, profiles) = (Wire::open(server.address("admin")), large_profiles(200));
    let mut send = |dry_run: &str, lines: &str| {
        wire.write(&request(&format!("POST /v1/import?format=udr-xml&dry_run={dry_run} HTTP/1.1"), lines));
        read_response(&mut wire).unwrap()
    };
    assert_eq!(send("true", "").status(), 200);
    profiles.lines().take(100).for_each(|line| assert_eq!(send("continue", line).status(), 200));

    let mut client = udr::Client::connect(server.address("udr_soap"));
    for line in profiles.lines() {
        client.ok(line);
    }
    assert!(send("continue", "").body.contains("not enough memory for the dry run"));
}

#[test]
fn wrong_passwords_take_the_memory_of_one_hash() {
    let hash = dialbook_frontends::protocols::udr::soap::hash_password("plum").unwrap();
    let mut site = Site::with_listeners(["udr_soap", "admin"]);
    let server = site.set("udr_soap.users", format!("[{{ name = 'crm', password_hash = '{hash}' }}]")).start(1);
    let (before, mut wire) = (server.peak_bytes(), Wire::open(server.address("udr_soap")));
    let (header, select) =
        ("<UserName>crm</UserName><Passwd>fig</Passwd>", udr::request("select", &[], &[("MSISDN", &dn(0))]));
    for _ in 0..20 {
        wire.write(&post("/", "", &udr::envelope(header, &udr::cdata(&select))));
        read_response(&mut wire).unwrap();
    }
    let grown = server.peak_bytes() - before;
    assert!((15 * MIB..36 * MIB).contains(&grown), "a hash takes 19 MiB, and the server grew by {grown} bytes");
}
