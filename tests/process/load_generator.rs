//! The benchmarks' generator checks replies byte for byte, so a change to a reply can stop a benchmark.

use std::net::SocketAddr;
use std::time::Duration;

use dialbook_bench::generator::{self, Plan, Shape, datagrams};
use dialbook_bench::measures::MixedTraffic;
use dialbook_bench::protocol::{
    Naptr, NaptrTcp, Pdbi, PdbiHandsets, PoolRequest, ProfileKey, Protocol, S13, SdsXml, Sh, SoapRead, UdrPool,
    UdrSoap, UdrSoapReads,
};
use dialbook_bench::workload::{Lookup, Numbers, Operation, Profile, routing_numbers};

use crate::support::Site;

const COUNT: u64 = 100;

#[track_caller]
fn assert_accepted<P: Protocol>(address: SocketAddr, count: u64, workload: impl Fn(u64) -> P::Request) {
    let outcome = generator::run::<P>(address, Plan::counted(Shape::SINGLE, count), workload).unwrap();
    assert_eq!(outcome.requests, count);
}

#[test]
fn the_generator_accepts_the_replies_about_numbers_and_handsets() {
    let site = Site::with_listeners(["epap_pdbi", "diameter"]);
    let (server, numbers) = (site.start(1), Numbers::new(COUNT));
    let (pdbi, diameter) = (server.address("epap_pdbi"), server.address("diameter"));
    assert_accepted::<Pdbi>(pdbi, COUNT, |index| numbers.request(Operation::Write, index));
    assert_accepted::<Pdbi>(pdbi, COUNT, |index| numbers.request(Operation::Read, index));
    assert_accepted::<PdbiHandsets>(pdbi, COUNT, |index| numbers.request(Operation::Write, index).dn);
    assert_accepted::<S13>(diameter, COUNT, |index| Lookup::handset(numbers, index).or_miss(numbers, index));
}

#[test]
fn the_generator_accepts_the_replies_about_profiles() {
    let site = Site::with_listeners(["udr_soap", "diameter"]);
    let (server, numbers) = (site.start(1), Numbers::new(COUNT));
    assert_accepted::<UdrSoap>(server.address("udr_soap"), COUNT, |index| Profile::new(numbers, index));
    assert_accepted::<Sh>(server.address("diameter"), COUNT, |index| {
        Lookup::profile(numbers, index).or_miss(numbers, index)
    });
    for by in [ProfileKey::Msisdn, ProfileKey::Imsi] {
        let read = |index| SoapRead { profile: Profile::any(numbers, index), by };
        assert_accepted::<UdrSoapReads>(server.address("udr_soap"), COUNT, read);
    }
}

#[test]
fn the_generator_accepts_enums_answers_and_refuses_wrong_ones() {
    let site = Site::with_listeners(["epap_pdbi", "enum_dns"]);
    let (server, numbers) = (site.start(2), Numbers::new(COUNT));
    assert_accepted::<Pdbi>(server.address("epap_pdbi"), COUNT, |index| numbers.request(Operation::Write, index));
    let (dns, plan) = (server.address("enum_dns"), Plan::counted(datagrams::SHAPE, COUNT));
    let lookup = |index| Lookup::number(numbers, index).or_miss(numbers, index);
    assert_accepted::<NaptrTcp>(dns, COUNT, lookup);
    assert_eq!(datagrams::run::<Naptr>(dns, plan, lookup).unwrap().requests, COUNT);

    let mistaken = |index| Lookup::Unknown(numbers.request(Operation::Read, index).dn);
    for error in [generator::run::<NaptrTcp>(dns, plan, mistaken), datagrams::run::<Naptr>(dns, plan, mistaken)] {
        assert!(error.unwrap_err().to_string().starts_with("a wrong"));
    }
}

#[test]
fn the_mixed_traffic_is_all_answered() {
    let site = Site::with_listeners(["epap_pdbi", "udr_soap", "enum_dns", "diameter"]);
    let (server, records) = (site.start(2), Numbers::new(COUNT));
    let (pdbi, dns, diameter) = (server.address("epap_pdbi"), server.address("enum_dns"), server.address("diameter"));
    assert_accepted::<Pdbi>(pdbi, COUNT, |index| records.request(Operation::Write, index));
    assert_accepted::<PdbiHandsets>(pdbi, COUNT, |index| records.request(Operation::Write, index).dn);
    assert_accepted::<UdrSoap>(server.address("udr_soap"), COUNT, |index| Profile::new(records, index));

    let traffic =
        MixedTraffic { pdbi, dns, diameter, records, rate: 2000.0, time: Duration::from_millis(200), first: 0 };
    assert_eq!(traffic.run().unwrap().map(|outcome| outcome.requests), [381, 20]);
}

#[test]
fn the_generator_accepts_the_replies_about_pools() {
    let site = Site::with_listeners(["udr_soap"]);
    let server = site.start(1);
    let address = server.address("udr_soap");
    assert_accepted::<UdrPool>(address, 1, |_| PoolRequest::CreatePool);
    for request in [PoolRequest::CreateSubscriber, PoolRequest::Join, PoolRequest::Leave] {
        assert_accepted::<UdrPool>(address, COUNT, request);
    }
}

#[test]
fn the_generator_accepts_the_replies_about_routes() {
    let site = Site::with_listeners(["sds_xml", "admin"]);
    let (server, numbers) = (site.start(1), Numbers::new(COUNT));
    let lines = routing_numbers().flat_map(|name| [b"U,", &name[..], b",ltehss,,example.net\n"].concat());
    let file = site.write("import_bench_destination.csv", lines.collect::<Vec<u8>>());
    server.import(&file, &[]).0.exited_with(0);
    assert_accepted::<SdsXml>(server.address("sds_xml"), COUNT, |index| numbers.request(Operation::Write, index));
}
