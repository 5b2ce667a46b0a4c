//! ENUM over UDP and TCP. Another DNS library reads the answers.

use std::net::{Ipv4Addr, SocketAddr, UdpSocket};

use hickory_proto::op::Message;
use hickory_proto::rr::Record;

use super::{insert, request, site, soap};
use crate::bad_disk::fail_disk;
use crate::support::{PATIENCE, Server, Wire, pdbi, run};

const A: u16 = 1;
const NS: u16 = 2;
const CNAME: u16 = 5;
const SOA: u16 = 6;
pub const NAPTR: u16 = 35;

pub fn name(number: &str) -> String {
    number.chars().rev().flat_map(|digit| [digit, '.']).collect::<String>() + "e164.arpa"
}

pub fn query(name: &str, kind: u16) -> Vec<u8> {
    let labels = name.split('.').flat_map(|label| [&[label.len() as u8], label.as_bytes()].concat());
    let question = labels.chain([0]).chain(kind.to_be_bytes()).chain([0, 1]);
    [0x12, 0x34, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0].into_iter().chain(question).collect()
}

fn with_edns(mut query: Vec<u8>, payload_bytes: u16, version: u8) -> Vec<u8> {
    query[11] = 1;
    query.extend([0, 0, 41].into_iter().chain(payload_bytes.to_be_bytes()).chain([0, version, 0, 0, 0, 0]));
    query
}

pub fn socket_to(address: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.connect(address).unwrap();
    socket
}

pub fn receive(socket: &UdpSocket) -> Message {
    let mut buffer = [0; 4096];
    let length = socket.recv(&mut buffer).unwrap();
    Message::from_vec(&buffer[..length]).unwrap()
}

/// Each from a port of its own, so that every shard gets some.
pub fn over_udp(server: &Server, query: &[u8]) -> Message {
    let socket = socket_to(server.address("enum_dns"));
    socket.send(query).unwrap();
    receive(&socket)
}

pub fn framed(query: &[u8]) -> Vec<u8> {
    [&(query.len() as u16).to_be_bytes(), query].concat()
}

fn read_framed(wire: &mut Wire) -> Message {
    let length = u16::from_be_bytes(wire.read_exactly(2).unwrap().try_into().unwrap());
    Message::from_vec(&wire.read_exactly(length.into()).unwrap()).unwrap()
}

/// The status, `aa` and `tc`, the answers, and after a slash the authorities' types and owners.
pub fn summary(message: &Message) -> String {
    let header = &message.metadata;
    let mut words = vec![format!("{:?}", header.response_code)];
    words.extend(
        [(header.authoritative, "aa"), (header.truncation, "tc")].iter().filter(|it| it.0).map(|it| it.1.into()),
    );
    words.extend(message.answers.iter().map(|record| format!("{} {}", record.record_type(), record.data)));
    words.extend(
        message.authorities.iter().map(|record: &Record| format!("/ {} {}", record.record_type(), record.name)),
    );
    words.join(" ")
}

/// Asks over both transports, which must agree.
#[track_caller]
pub fn ask(server: &Server, name: &str, kind: u16) -> String {
    let (query, mut wire) = (query(name, kind), Wire::open(server.address("enum_dns")));
    wire.write(&framed(&query));
    let [udp, tcp] = [over_udp(server, &query), read_framed(&mut wire)].map(|message| summary(&message));
    assert_eq!(udp, tcp);
    udp
}

pub fn telephone(number: &str, parameters: &str) -> String {
    format!(r#"NoError aa NAPTR 10 100 "u" "E2U+pstn:tel" "!^.*$!tel:+{number};npdi{parameters}!" ."#)
}

pub const NO_DATA: &str = "NoError aa / SOA e164.arpa.";
pub const NO_NAME: &str = "NXDomain aa / SOA e164.arpa.";

fn range(bounds: [&str; 2], more: &[(&str, &str)]) -> String {
    let set = [&bounds.map(|bound| ("MSISDN", bound)), more].concat();
    request(r#"name="insert" type="range" inputType="mnpSubscriber""#, "Subscriber", &set, &[])
}

fn sprn(id: &str, content: &str) -> String {
    let set = [("SPRNID", id), ("MnpDataSPRN", &format!("<MnpSPRN>{content}</MnpSPRN>"))];
    request(r#"name="insert" inputType="mnpSprnId""#, "Subscriber", &set, &[])
}

fn entity(fields: &[(&str, &str)]) -> String {
    let fields: String = fields.iter().map(|(name, value)| format!("<{name}>{value}</{name}>")).collect();
    format!("<enum><EnumData>{fields}</EnumData></enum>")
}

#[test]
fn a_number_of_either_registry_gives_its_routing_number_single_before_block() {
    for shards in [1, 4] {
        let server = site(&["enum_dns"]).start(shards);
        server.client().all_ok(&[
            "ent_entity(id d101, type RN, pctype none)",
            "ent_entity(id 7002, type RN, pctype none)",
            "ent_sub(bdn 447700900000, edn 447700900499, rn 7002)",
            "ent_sub(dn 447700900123, rn d101)",
            "ent_sub(dn 447700900124, pt 1)",
            "ent_sub(dn 12025550150, rn d101)",
        ]);
        let mut soap = soap(&server);
        soap.ok(&sprn("north", "<Type>RN</Type><EDigit>6601</EDigit>"));
        soap.ok(&sprn("6602", "<Type>RN</Type>"));
        soap.ok(&sprn("6603", "<Type>SP</Type><EDigit>6603</EDigit>"));
        soap.ok(&range(["12025550100", "12025550199"], &[("SPRNID", "6602")]));
        soap.ok(&insert(&[("MSISDN", "447700900125,447700900126"), ("SPRNID", "north")]));
        soap.ok(&insert(&[("MSISDN", "12025550151"), ("SPRNID", "6603")]));
        soap.ok(&insert(&[("MSISDN", "447700900123"), ("Tier", "gold")]));
        for (number, parameters) in [
            ("447700900123", ";rn=+d101"),
            ("447700900124", ""),
            ("447700900126", ";rn=+6601"),
            ("447700900499", ";rn=+7002"),
            ("12025550100", ";rn=+6602"),
            ("12025550150", ";rn=+d101"),
            ("12025550151", ""),
        ] {
            assert_eq!(ask(&server, &name(number), NAPTR), telephone(number, parameters));
        }
        assert_eq!(ask(&server, &name("447700900123"), A), NO_DATA);
    }
}

#[test]
fn a_prefix_has_no_data_and_anything_else_no_name() {
    let server = site(&["enum_dns"]).start(3);
    server.client().all_ok(&["ent_sub(dn 447700900123)", "ent_sub(bdn 33199001000, edn 33199002999)"]);
    soap(&server).ok(&insert(&[("MSISDN", "061491570006")]));
    soap(&server).ok(&range(["12025550195", "12025550204"], &[]));
    for prefix in ["4", "44770090012", "3319900", "33199002", "0", "06149157000", "1202555019", "1202555020"] {
        assert_eq!(ask(&server, &name(prefix), NAPTR), NO_DATA, "{prefix}");
    }
    for unknown in ["5", "6", "447700900124", "4477009001230", "33199003", "1202555018", "1202555021", &"4".repeat(17)]
    {
        assert_eq!(ask(&server, &name(unknown), NAPTR), NO_NAME, "{unknown}");
    }
    for junk in ["44.e164.arpa", "x.4.e164.arpa", "4.x.e164.arpa"] {
        assert_eq!(ask(&server, junk, NAPTR), NO_NAME, "{junk}");
    }
    for other in ["arpa", "example.net", "4.xe164.arpa"] {
        assert_eq!(ask(&server, other, NAPTR), "Refused", "{other}");
    }
    assert!(ask(&server, "E164.ARPA", SOA).starts_with("NoError aa SOA localhost. hostmaster.localhost. 4 "));
    assert_eq!(ask(&server, "e164.arpa", NS), "NoError aa NS localhost.");
    assert_eq!(ask(&server, "e164.arpa", NAPTR), NO_DATA);
}

#[test]
fn an_enum_entity_gives_its_records() {
    let server = site(&["enum_dns"]).start(2);
    let sip = [("naptr1_order", "5"), ("naptr1_flag", "u"), ("naptr1_service", "E2U+sip"), ("naptr1_regex", "!a!b!")];
    let sip_record = r#"NoError aa NAPTR 5 0 "u" "E2U+sip" "!a!b!" ."#;
    let (alias, delegation) = (("cname_domain", "alias.example.org"), ("ns_domain", "ns.example.net."));
    let mut soap = soap(&server);
    for (number, fields) in [
        (
            "4401",
            &[&sip[..], &[("naptr2_pref", "7"), ("naptr2_domain", "next.example.net"), alias, delegation]].concat(),
        ),
        ("4402", &vec![alias]),
        ("4403", &vec![delegation]),
        ("4404", &vec![("naptr1_regex", "gw.example.com"), ("naptr1_domain", "!a!b!")]),
        ("4405", &vec![("cname_domain", "no name")]),
        ("4406", &vec![]),
        ("4407", &vec![("naptr1_flag", "u+"), ("naptr1_regex", "!a!b!")]),
    ] {
        soap.ok(&insert(&[("MSISDN", number), ("Enum", &entity(fields))]));
    }
    soap.ok(&range(["12025550100", "12025550199"], &[("Enum", &entity(&sip))]));
    soap.ok(&insert(&[("MSISDN", "12025550101"), ("Tier", "gold")]));
    server.client().all_ok(&["ent_entity(id 71, type RN, pctype none)", "ent_sub(dn 12025550102, rn 71)"]);
    for (number, kind, expected) in [
        ("4401", NAPTR, &*format!(r#"{sip_record} NAPTR 0 7 "" "" "" next.example.net."#)),
        ("4401", CNAME, "NoError aa CNAME alias.example.org."),
        ("4401", NS, "NoError aa NS ns.example.net."),
        ("4401", A, NO_DATA),
        ("4402", NAPTR, "NoError aa CNAME alias.example.org."),
        ("4403", NAPTR, "NoError / NS 3.0.4.4.e164.arpa."),
        ("4404", NAPTR, r#"NoError aa NAPTR 0 0 "" "" "!a!b!" ."#),
        ("4405", NAPTR, "ServFail"),
        ("4406", NAPTR, &telephone("4406", "")),
        ("4407", NAPTR, "ServFail"),
        ("12025550100", NAPTR, sip_record),
        ("12025550101", NAPTR, sip_record),
        ("12025550102", NAPTR, &telephone("12025550102", ";rn=+71")),
    ] {
        assert_eq!(ask(&server, &name(number), kind), expected, "{number} {kind}");
    }
}

#[test]
fn a_long_answer_is_truncated_unless_edns_or_tcp_has_room() {
    let server = site(&["enum_dns"]).start(1);
    let regex = format!("!a!{}!", "b".repeat(251));
    soap(&server)
        .ok(&insert(&[("MSISDN", "4401"), ("Enum", &entity(&[("naptr1_regex", &regex), ("naptr2_regex", &regex)]))]));
    let plain = query(&name("4401"), NAPTR);
    assert_eq!(summary(&over_udp(&server, &plain)), "NoError aa tc");
    let cut = over_udp(&server, &with_edns(plain.clone(), 512, 0));
    assert_eq!((summary(&cut).as_str(), cut.max_payload()), ("NoError aa tc", 1232));
    assert_eq!(over_udp(&server, &with_edns(plain.clone(), 4096, 0)).answers.len(), 2);
    assert_eq!(u16::from(over_udp(&server, &with_edns(plain.clone(), 4096, 1)).metadata.response_code), 16);

    let mut wire = Wire::open(server.address("enum_dns"));
    framed(&plain).iter().for_each(|&byte| wire.write(&[byte]));
    wire.write(&framed(&plain).repeat(200));
    (0..201).for_each(|_| assert_eq!(read_framed(&mut wire).answers.len(), 2));
}

#[test]
fn what_is_no_proper_query_gets_its_error_or_nothing() {
    let server = site(&["enum_dns"]).start(1);
    let good = query(&name("44"), NAPTR);
    let changed = |at: usize, byte| [&good[..at], &[byte], &good[at + 1..]].concat();
    for (bad, status) in [
        (good[..good.len() - 1].to_vec(), "FormErr"),
        (changed(5, 2), "FormErr"),
        (changed(11, 1), "FormErr"),
        (changed(12, 0xc0), "FormErr"),
        (changed(2, 5 << 3), "NotImp"),
        (changed(good.len() - 1, 3), "Refused"),
        (query("e164.arpa", 252), "Refused"),
    ] {
        assert_eq!(summary(&over_udp(&server, &bad)), status, "{bad:?}");
    }
    let socket = socket_to(server.address("enum_dns"));
    [&[][..], &good[..11], &changed(2, 0x80), &changed(0, 0)].iter().for_each(|it| _ = socket.send(it).unwrap());
    assert_eq!(receive(&socket).metadata.id, 0x34);
}

#[test]
fn the_zone_the_context_and_the_access_list_are_as_set() {
    let mut site = site(&["enum_dns"]);
    site.set("enum_dns.zone", "'4.4.enum.example.'").set("enum_dns.rn-context", "'+44'").set("enum_dns.ttl", 5);
    let server = site.start(2);
    server.client().all_ok(&["ent_entity(id 71, type RN, pctype none)", "ent_sub(dn 44123, rn 71)"]);
    assert_eq!(ask(&server, "3.2.1.4.4.enum.example", NAPTR), telephone("44123", ";rn=71;rn-context=+44"));
    assert_eq!(over_udp(&server, &query("3.2.1.4.4.enum.example", NAPTR)).answers[0].ttl, 5);
    assert_eq!(ask(&server, &name("44123"), NAPTR), "Refused");
    server.stop();

    let server = site.set("enum_dns.allow", "[{ net = '127.0.0.2', access = 'read' }]").start(1);
    assert_eq!(summary(&over_udp(&server, &query("3.2.1.4.4.enum.example", NAPTR))), "Refused");
    assert!(Wire::open(server.address("enum_dns")).is_closed());
    server.stop();

    let refusal = run(&mut site.set("enum_dns.rn-context", "'44!'").serve(1));
    assert!(refusal.stderr.contains("enum_dns.rn-context"), "{}", refusal.stderr);
}

#[test]
fn a_listener_on_every_address_answers_from_the_one_that_was_asked() {
    let server = site(&[]).set("enum_dns.listen", "'0.0.0.0:0'").start(1);
    let socket = socket_to(SocketAddr::from(([127, 0, 0, 9], server.address("enum_dns").port())));
    socket.send(&query(&name("44"), NAPTR)).unwrap();
    assert_eq!(summary(&receive(&socket)), NO_NAME);
}

#[test]
fn no_answer_shows_a_number_that_a_failed_disk_loses() {
    let server = site(&["enum_dns"]).start(2);
    let (mut client, socket) = (server.client(), socket_to(server.address("enum_dns")));
    let (query, mut wire) = (query(&name("447700900123"), NAPTR), Wire::open(server.address("enum_dns")));
    client.ok("ent_sub(dn 12345)");
    fail_disk(&server);
    client.send(&["ent_sub(dn 447700900123)"]);
    for _ in 0..50 {
        socket.send(&query).unwrap();
        wire.write(&framed(&query));
        for answer in [receive(&socket), read_framed(&mut wire)].map(|message| summary(&message)) {
            assert!(answer == NO_NAME || answer == "ServFail", "{answer}");
        }
    }
    assert_eq!(pdbi::rc(&client.receive()), 1031);
}
