use std::sync::Arc;

use dialbook_engine::{Draft, Store};
use smallvec::smallvec;

use super::DestinationKind::{Aaa, LteHss};
use super::records::Route;
use super::*;
use crate::codec::Codec;

struct Registry(Draft, Settings);

impl Registry {
    fn new() -> Self {
        Self(Draft::new(Store::empty(Arc::new(crate::schema()), 3)), Settings::default())
    }

    fn run(&mut self, request: Request) -> Result<Outcome, RoutingError> {
        self.0.run(&request, &self.1)
    }

    fn add(&mut self, text: &str, kind: DestinationKind) {
        let destination = Destination { name: name(text), kind, fqdn: None, realm: Some(name("example.net")) };
        assert_eq!(self.run(Request::PutDestination(destination.into())), Ok(Outcome::Changed(1)));
    }
}

fn name<const MAX_CHARS: usize>(text: &str) -> Name<MAX_CHARS> {
    Name::new(text).unwrap()
}

fn imsis(numbers: &[&str]) -> Subjects {
    Subjects::Addresses(numbers.iter().map(|text| Address::parse(AddressKind::Imsi, text).unwrap()).collect())
}

fn nai(user: &str, host: &str, are_wildcards: bool) -> Subjects {
    Subjects::Nais(Nais { host: name(host), users: smallvec![name(user)], are_wildcards })
}

fn route(subjects: Subjects, kind: DestinationKind, destination: &str) -> Request {
    Request::UpdateRoutes(subjects, smallvec![(kind, Some(name(destination)))])
}

#[test]
fn a_name_counts_characters_and_fits_on_a_line() {
    assert!(DestinationName::new(&"é".repeat(32)).is_some());
    assert!(DestinationName::new("two words").is_some());
    for text in ["", " padded", "two\nlines", "nul\0", "\u{ffff}", &"é".repeat(33)] {
        assert_eq!(DestinationName::new(text), None, "{text:?}");
    }
}

#[test]
fn records_are_stored_as_the_manual_of_the_data_folder_says() {
    let mut stored = Vec::new();
    Route([None, Some(0), None, None, None, None, None, Some(300)]).encode(&mut stored);
    assert_eq!(stored, [0x82, 0x01, 0x00, 0xac, 0x02]);

    stored.clear();
    Destination { name: name("a"), kind: Aaa, fqdn: None, realm: Some(name("r")) }.encode(&mut stored);
    assert_eq!(stored, [1, b'a', 5, 2, 1, b'r']);
}

#[test]
fn a_wildcard_keeps_its_destination_and_its_host_from_being_deleted() {
    let mut registry = Registry::new();
    registry.add("auth", Aaa);
    registry.run(Request::PutHost(name("example.com"))).unwrap();
    registry.run(route(nai("meter", "example.com", true), Aaa, "auth")).unwrap();

    let deletions = [Request::DeleteDestination(name("auth"), Aaa), Request::DeleteHost(name("example.com"))];
    for deletion in deletions.clone() {
        assert_eq!(registry.run(deletion), Err(RoutingError::InUse(1)));
    }
    registry.run(Request::DeleteRoutes(nai("meter", "example.com", true))).unwrap();
    for deletion in deletions {
        assert_eq!(registry.run(deletion.clone()), Ok(Outcome::Changed(1)));
        assert_eq!(registry.run(deletion), Err(RoutingError::NothingToChange));
    }
}

#[test]
fn an_at_sign_does_not_make_two_nais_one() {
    let mut registry = Registry::new();
    registry.add("auth", Aaa);
    for host in ["c", "b@c"] {
        registry.run(Request::PutHost(name(host))).unwrap();
    }
    registry.run(route(nai("a@b", "c", false), Aaa, "auth")).unwrap();
    assert_eq!(registry.run(Request::ReadRoutes(nai("a", "b@c", false))), Err(RoutingError::NaiNotFound));
}

#[test]
fn a_reused_serial_number_names_the_new_destination() {
    let mut registry = Registry::new();
    registry.add("old", Aaa);
    registry.run(Request::DeleteDestination(name("old"), Aaa)).unwrap();
    registry.add("new", LteHss);
    registry.run(route(imsis(&["0010100001"]), LteHss, "new")).unwrap();

    let read = Request::ReadRoutes(imsis(&["0010100002", "0010100001", "0010100001"]));
    assert_eq!(registry.run(read), Ok(Outcome::Found(smallvec![(1, smallvec![(LteHss, name("new"))])])));
    assert_eq!(registry.run(route(imsis(&["0010100001"]), Aaa, "old")), Err(RoutingError::DestinationNotFound(Aaa)));
}

#[test]
fn a_table_over_a_lowered_limit_can_change_but_not_grow() {
    let mut registry = Registry::new();
    registry.add("hss", LteHss);
    registry.add("auth", Aaa);
    registry.run(route(imsis(&["0010100001", "0010100002"]), LteHss, "hss")).unwrap();
    registry.1.max_records = Some(1);

    assert_eq!(registry.run(route(imsis(&["0010100001", "0010100003"]), Aaa, "auth")), Err(RoutingError::Full(1)));
    assert_eq!(registry.run(route(imsis(&["0010100001", "0010100002"]), Aaa, "auth")), Ok(Outcome::Changed(2)));
}
