//! Pools that are too large to list, or to notify, in one step.

use std::collections::BTreeSet;

use crate::dn;
use crate::network::peer::{Peer, SH, SUCCESS, number};
use crate::network::sh::{POOL_QUOTA, item, items, msisdn, naming, quota};
use crate::network::{request, soap};
use crate::support::{Server, Site, http, udr};

const MEMBERS: usize = 400;

/// They join from the highest number down.
fn start_with_pool(site: &Site) -> Server {
    let server = site.start(3);
    let mut client = soap(&server);
    client.ok(&request(r#"name="insert""#, "Pool", &[("PoolID", "7"), ("Type", "enterprise")], &[]));
    for batch in (0..MEMBERS).rev().collect::<Vec<_>>().chunks(10) {
        let inserts: String = batch.iter().map(|&n| udr::request("insert", &[("MSISDN", &dn(n))], &[])).collect();
        client.ok(&format!("<tx>{inserts}{}</tx>", membership("AddPoolMember", batch)));
    }
    server
}

fn membership(operation: &str, members: &[usize]) -> String {
    let numbers: Vec<_> = members.iter().map(|&n| dn(n)).collect();
    let keys = numbers.iter().map(|number| ("MSISDN", &**number));
    udr::operation(operation, &[("PoolID", "7")].into_iter().chain(keys).collect::<Vec<_>>())
}

/// The members of each `<rset>`.
fn lists(answer: &str) -> Vec<Vec<usize>> {
    assert!(roxmltree::Document::parse(answer).is_ok(), "{answer}");
    let numbers = |list: &str| list.split(">44").skip(1).map(|rest| rest[..6].parse().unwrap()).collect();
    answer.split("<rset>").skip(1).map(numbers).collect()
}

#[test]
fn each_list_of_a_block_shows_the_writes_before_it_and_no_later_one() {
    for mode in ["R10+", "R9.x"] {
        let mut site = Site::with_listeners(["udr_soap"]);
        let server = start_with_pool(site.set("udr_soap.compatibility_mode", format_args!("{mode:?}")));
        let (list, list_all) = (membership("GetPoolMembers", &[]), membership("GetAllPoolMembers", &[]));
        let (leave, join) = (membership("DelPoolMember", &[399]), membership("AddPoolMember", &[399]));
        let requests = [
            format!("<tx>{list}{leave}{list}{leave}</tx>"),
            format!("<tx>{list}{leave}{list_all}{join}{list}</tx>"),
            leave.clone(),
            list.clone(),
            leave.clone(),
        ];
        let mut client = soap(&server);
        let calls = requests.each_ref().map(|request| http::post("/", "", &udr::envelope("", &udr::cdata(request))));
        client.wire.write(&calls.concat());
        let answers = requests.map(|_| udr::answer(&client.receive().body));

        let (first, rest) = (Vec::from_iter((0..MEMBERS).rev()), Vec::from_iter((0..MEMBERS - 1).rev()));
        let codes = answers.each_ref().map(|answer| udr::code(answer) == 0);
        assert_eq!(codes, [false, true, true, true, false]);
        assert_eq!(lists(&answers[0]), [[0; 0]; 0]);
        assert_eq!(lists(&answers[1]), [first, rest.clone(), [&rest[..], &[399]].concat()]);
        assert_eq!(lists(&answers[3]), [rest]);
        assert_eq!(answers[3].contains("<members>"), mode == "R10+");
    }
}

#[test]
fn every_member_hears_of_each_change_to_the_pool_and_none_of_a_join() {
    let server = start_with_pool(&Site::with_listeners(["udr_soap", "diameter"]));
    let (mut client, mut peer) = (soap(&server), Peer::connect(&server, "pcrf"));
    for n in 0..MEMBERS {
        let terms = [naming(&msisdn(&dn(n)), &[POOL_QUOTA]), vec![number(705, 0)]].concat();
        assert_eq!(peer.ask(SH, 308, &terms).result(), SUCCESS);
    }
    for round in 0..2 {
        let newcomer = MEMBERS + usize::from(round);
        client.ok(&udr::request("insert", &[("MSISDN", &dn(newcomer))], &[]));
        client.ok(&membership("AddPoolMember", &[newcomer]));
        let data = quota(round.into());
        client.ok(&request(r#"name="update""#, "Pool", &[("PoolQuota", &data)], &[("PoolID", "7")]));
        let mut told = BTreeSet::new();
        for _ in 0..MEMBERS {
            let notification = peer.receive();
            assert_eq!(items(&notification), [item(POOL_QUOTA, round, &data)]);
            assert!(told.insert(notification.avps.get(700).unwrap().to_vec()));
        }
    }
}
