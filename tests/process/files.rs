//! `dialbook import` and `dialbook export`.

use crate::support::{Server, Site, dialbook, run};
use crate::{ALL_DNS, vacant_address};

const PDBI: &[&str] = &["--format", "pdbi"];

/// Every kind of record, with the longest values, on both sides of the prefixes, and substituted every way.
const AWKWARD_RECORDS: &str = include_str!("awkward_records.pdbi");

#[test]
fn an_export_loads_again_to_the_same_records() {
    round_trip(Site::new);
}

#[test]
fn an_export_loads_again_to_the_same_records_under_prefixes() {
    round_trip(|| {
        let mut site = Site::new();
        site.set("portability.dn_prefix", r#""44770""#).set("portability.imsi_prefix", r#""00101""#);
        site
    });
}

fn round_trip(new_site: impl Fn() -> Site) {
    let original = new_site().start(4);
    let requests: Vec<_> = AWKWARD_RECORDS.lines().filter(|line| !line.is_empty() && !line.starts_with('#')).collect();
    original.client().all_ok(&requests);
    let export = original.export(PDBI);

    let site = new_site();
    let copy = site.start(3);
    let (outcome, log) = copy.import(&site.write("export.pdbi", &export), &[]);

    assert_eq!(outcome.code, Some(0), "{log}");
    assert_eq!(every_record(&copy), every_record(&original));
    assert_eq!(copy.export(PDBI), export);
}

/// Asks over PDBI, so that a field which the export forgets is missed.
fn every_record(server: &Server) -> [Vec<String>; 6] {
    let mut client = server.client();
    [
        "rtrv_entity()",
        "rtrv_sub(bimsi #00000, eimsi #fffffffffffffff)",
        "rtrv_sub(bdn #00000, edn #fffffffffffffff)",
        "rtrv_sub(bdn #00000, edn #fffffffffffffff, type block)",
        "rtrv_eir(bimei 00000000000000, eimei ffffffffffffff)",
        "rtrv_eir(bimei 00000000000000, eimei ffffffffffffff, type block)",
    ]
    .map(|request| {
        let records = client.retrieve(request);
        assert!(!records.is_empty(), "{request} found nothing");
        records
    })
}

#[test]
fn an_import_takes_any_line_end() {
    for end in ["\n", "\r\n", "\r"] {
        assert_imports(ports(end).as_bytes());
    }
}

#[test]
fn an_import_takes_utf_8_with_a_byte_order_mark() {
    assert_imports(format!("\u{feff}{}", ports("\r\n")).as_bytes());
}

#[test]
fn an_import_takes_utf_16_in_either_byte_order() {
    for bytes_of in [u16::to_le_bytes, u16::to_be_bytes] {
        assert_imports(&format!("\u{feff}{}", ports("\r\n")).encode_utf16().flat_map(bytes_of).collect::<Vec<_>>());
    }
}

/// A file whose fourth line fails, and whose last has no line end.
fn ports(line_end: &str) -> String {
    ["ent_sub(dn 447700900100, pt 1)", "# Zürich", "", "dlt_sub(dn 447700900199)", "ent_sub(dn 447700900101)"]
        .join(line_end)
}

#[track_caller]
fn assert_imports(ports: &[u8]) {
    let site = Site::new();
    let server = site.start(2);
    let (outcome, log) = server.import(&site.write("ports.pdbi", ports), &[]);

    outcome.exited_with(1);
    assert!(log.contains("dlt_sub(dn 447700900199)\n[rc 1013 NOT_FOUND : line 4]"), "{log}");
    assert!(log.contains("Successful: 2 Failures: 1 Total: 3"), "{log}");
    assert_eq!(server.client().retrieve(ALL_DNS), ["id 447700900100, pt 1", "id 447700900101"]);
}

#[test]
fn an_import_of_a_missing_file_exits_with_2() {
    let site = Site::new();
    let (outcome, _) = site.start(1).import(&site.path("absent.pdbi"), &[]);
    outcome.exited_with(2).blames(&["absent.pdbi"]);
}

#[test]
fn an_import_or_export_without_a_server_exits_with_2() {
    let site = Site::new();
    let (address, _reservation) = vacant_address();
    let address = address.to_string();
    let file = site.write("ports.pdbi", ports("\n"));

    run(dialbook().args(["import", "--server", &address]).arg(file)).exited_with(2).blames(&[&address]);
    run(dialbook().args(["export", "--server", &address]).args(PDBI)).exited_with(2).blames(&[&address]);
}
