//! The benchmarks' generator checks replies byte for byte, so a change to a reply can stop a benchmark.

use std::net::SocketAddr;

use dialbook_bench::generator::{self, Plan, Shape};
use dialbook_bench::protocol::{Pdbi, PdbiHandsets, PoolRequest, Protocol, S13, SdsXml, Sh, UdrPool, UdrSoap};
use dialbook_bench::workload::{Numbers, Operation, Profile, routing_numbers};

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
    assert_accepted::<S13>(diameter, COUNT, |index| numbers.request(Operation::Read, index).dn);
}

#[test]
fn the_generator_accepts_the_replies_about_profiles() {
    let site = Site::with_listeners(["udr_soap", "diameter"]);
    let (server, numbers) = (site.start(1), Numbers::new(COUNT));
    assert_accepted::<UdrSoap>(server.address("udr_soap"), COUNT, |index| Profile::new(numbers, index));
    assert_accepted::<Sh>(server.address("diameter"), COUNT, |index| Profile::new(numbers, index));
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
