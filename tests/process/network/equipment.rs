//! Equipment checks over S13 and 5G's HTTP, and their log.

use std::fs;

use serde_json::Value;

use super::peer::{EXPERIMENTAL, Peer, S13, SUCCESS, avp};
use super::{insert, site, soap};
use crate::support::{Server, Site, Wire, eventually, http};

const LISTENERS: &[&str] = &["diameter", "n5g_eir"];
const SIM: &str = "001010000000001";
const OTHER_SIM: &str = "001010000000002";

pub fn s13(peer: &mut Peer, imei: &str, imsi: Option<&str>) -> (u32, Option<u32>) {
    let answer = peer.ask(S13, 324, &[avp(1401, avp(1402, imei)), imsi.map(|imsi| avp(1, imsi)).unwrap_or_default()]);
    (answer.result(), answer.avps.number(1445))
}

pub fn get(server: &Server, target: &str) -> Value {
    let mut wire = Wire::open(server.address("n5g_eir"));
    wire.write(format!("GET /n5g-eir-eic/v1/{target} HTTP/1.1\r\nHost: eir\r\nUser-Agent: AMF-1\r\n\r\n").as_bytes());
    serde_json::from_str(&http::read_response(&mut wire).unwrap().body).unwrap()
}

fn provision(server: &Server) {
    server.client().all_ok(&[
        "ent_eir(bimei 00440000000100, eimei 00440000000199, block yes)",
        "ent_eir(imei 00440000000101, allow yes)",
        "ent_eir(imei 00440000000102, allow yes, gray yes)",
        &format!("ent_eir(imei 00440000000103, gray yes, block yes, imsi {SIM})"),
        "ent_eir(imei 00440000000201, block yes)",
    ]);
    let mut soap = soap(server);
    soap.ok(&insert(&[("IMEI", "00440000000200"), ("IMEI", "00440000000299"), ("GL", "1")]));
    soap.ok(&insert(&[("IMEI", "00440000000104")]));
    soap.ok(&insert(&[("IMEI", "00440000000202"), ("IMSI", SIM), ("BL", "1")]));
}

#[test]
fn a_single_comes_before_its_block_and_a_listed_sim_overrides_the_block_list() {
    let server = site(LISTENERS).start(4);
    provision(&server);
    let mut peer = Peer::connect(&server, "mme");
    let [allowed, blocked, gray] = [(0, "WHITELISTED"), (1, "BLACKLISTED"), (2, "GREYLISTED")];
    for (imei, imsi, (status, word)) in [
        ("00440000000100", Some(SIM), blocked),
        ("004400000001997", None, blocked),
        ("0044000000010199", None, allowed),
        ("00440000000102", None, gray),
        ("00440000000103", Some(SIM), allowed),
        ("00440000000103", Some(OTHER_SIM), blocked),
        ("00440000000103", None, blocked),
        ("00440000000104", None, allowed),
        ("00440000000201", None, blocked),
        ("00440000000202", Some(SIM), allowed),
        ("00440000000202", Some(OTHER_SIM), blocked),
        ("00440000000299", None, gray),
        ("00440000000300", None, allowed),
    ] {
        assert_eq!(s13(&mut peer, imei, imsi), (SUCCESS, Some(status)), "{imei} {imsi:?}");
        let kind = if imei.len() == 16 { "imeisv" } else { "imei" };
        let supi = imsi.map(|imsi| format!("&supi=imsi-{imsi}")).unwrap_or_default();
        assert_eq!(
            get(&server, &format!("equipment-status?pei={kind}-{imei}{supi}"))["status"],
            word,
            "{imei} {imsi:?}"
        );
    }
    for digit in 0..10 {
        assert_eq!(s13(&mut peer, &format!("00440000000102{digit}"), None), (SUCCESS, Some(2)));
    }
}

#[test]
fn a_setting_gives_the_answer_for_unknown_handsets() {
    for (setting, diameter, status) in [
        ("block", (SUCCESS, Some(1)), Value::from("BLACKLISTED")),
        ("unknown", (EXPERIMENTAL + 5422, None), Value::from(404)),
    ] {
        let server = site(LISTENERS).set("eir.unknown_handsets", format!("'{setting}'")).start(1);
        assert_eq!(s13(&mut Peer::connect(&server, "mme"), "00440000000300", None), diameter);
        assert_eq!(get(&server, "equipment-status?pei=imei-004400000003000")["status"], status);
    }
}

#[test]
fn a_malformed_identity_is_named() {
    let server = site(LISTENERS).start(1);
    for imei in ["0044000000010", "00440000000100000", "0044000000010x", "00440000000100x"] {
        assert_eq!(s13(&mut Peer::connect(&server, "mme"), imei, None), (5004, None));
        let problem = get(&server, &format!("equipment-status?pei=imei-{imei}"));
        assert_eq!((&problem["status"], &problem["invalidParams"][0]["param"]), (&400.into(), &"query pei".into()));
    }
    assert_eq!(get(&server, "equipment-status")["cause"], "MANDATORY_QUERY_PARAM_MISSING");
    assert_eq!(get(&server, "other")["status"], 404);
}

/// The lines of each log file, less their times.
fn logs(site: &Site, folder: &str) -> Vec<Vec<String>> {
    let mut paths: Vec<_> = fs::read_dir(site.path(folder)).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.retain(|path| path.file_name().unwrap().to_string_lossy().starts_with("eirlog_"));
    paths.sort();
    let untimed = |line: &str| {
        assert!(line.starts_with("20") && line[..14].parse::<u64>().is_ok(), "{line}");
        line[14..].to_owned()
    };
    paths.iter().map(|path| fs::read_to_string(path).unwrap().lines().map(untimed).collect()).collect()
}

#[test]
fn checks_that_meet_a_listed_handset_are_logged_by_the_time_that_the_server_stops() {
    let site = site(LISTENERS);
    let server = site.start(2);
    provision(&server);
    get(&server, "equipment-status?pei=imei-004400000001020");
    eventually(|| logs(&site, "data").concat().pop()).unwrap();
    let mut peer = Peer::connect(&server, "=mme,1\n.example");
    for (end, imsi) in [(100, None), (300, None), (103, Some(SIM)), (103, Some(OTHER_SIM)), (101, Some("a,b"))] {
        s13(&mut peer, &format!("00440000000{end}"), imsi);
    }
    server.stop();
    let expected = [
        ",127.0.0.1,1,,00440000000102,1,http,AMF-1",
        ",127.0.0.1,2,,00440000000100,0,diameter,_mme_1_.example",
        ",127.0.0.1,3,001010000000001,00440000000103,2,diameter,_mme_1_.example",
        ",127.0.0.1,4,001010000000002,00440000000103,3,diameter,_mme_1_.example",
        ",127.0.0.1,5,,00440000000101,4,diameter,_mme_1_.example",
    ];
    assert_eq!(logs(&site, "data"), [expected]);
    assert_eq!(site.start(1).client().level(), 8);
}

#[test]
fn a_full_log_makes_way_for_a_new_one() {
    let mut site = site(LISTENERS);
    let server = site.set("eir.log_folder", "'logs/eir'").set("eir.log_max_bytes", 1024).start(1);
    provision(&server);
    let mut peer = Peer::connect(&server, &"m".repeat(255));
    for sequence in 1..=7 {
        s13(&mut peer, "00440000000100", None);
        // A file may be renamed while the folder is read.
        let texts = || fs::read_dir(site.path("logs/eir")).unwrap().flat_map(|it| fs::read_to_string(it?.path()));
        eventually(|| texts().find(|text| text.contains(&format!("127.0.0.1,{sequence},")))).unwrap();
    }
    assert_eq!(logs(&site, "logs/eir").iter().map(Vec::len).collect::<Vec<_>>(), [1, 3]);
}

fn http2_frame(kind: u8, flags: u8, stream: u32, payload: &[u8]) -> Vec<u8> {
    [&(payload.len() as u32).to_be_bytes()[1..], &[kind, flags], &stream.to_be_bytes(), payload].concat()
}

#[test]
fn http2_streams_are_answered_side_by_side_and_a_reset_one_leaves_no_key_held() {
    const DATA: u8 = 0;
    const HEADERS: u8 = 1;
    const RESET: u8 = 3;
    const SETTINGS: u8 = 4;
    const END_STREAM_AND_HEADERS: u8 = 5;
    const CANCEL: u32 = 8;
    let site = site(LISTENERS);
    let server = site.start(3);
    provision(&server);

    // HPACK: GET, http, and a literal path.
    let path = format!("/n5g-eir-eic/v1/equipment-status?pei=imei-00440000000201&supi=imsi-{SIM}");
    let headers = [&[0x82, 0x86, 0x04, path.len() as u8], path.as_bytes()].concat();
    let (mut wire, mut unanswered) = (Wire::open(server.address("n5g_eir")), Vec::new());
    wire.write(&[b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n", &http2_frame(SETTINGS, 0, 0, &[])[..]].concat());
    for stream in (1..400).step_by(2) {
        wire.write(&http2_frame(HEADERS, END_STREAM_AND_HEADERS, stream, &headers));
        if stream % 40 == 1 {
            wire.write(&http2_frame(RESET, 0, stream, &CANCEL.to_be_bytes()));
        } else {
            unanswered.push(stream);
        }
    }
    while !unanswered.is_empty() {
        let head = wire.read_exactly(9).unwrap();
        let payload = wire.read_exactly(u32::from_be_bytes([0, head[0], head[1], head[2]]) as usize).unwrap();
        if head[3] == DATA {
            assert_eq!(payload, br#"{"status":"BLACKLISTED"}"#);
            unanswered.retain(|stream: &u32| stream.to_be_bytes() != head[5..]);
        }
    }
    server.client().all_ok(&["dlt_eir(imei 00440000000201)"]);
    assert!(!server.stop().stderr.contains("did not take their replies"));
}
