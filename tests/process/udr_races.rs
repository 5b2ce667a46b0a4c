//! SOAP clients that race for the same keys and pools: a key has one owner, none dangles, and no basic pool overfills.

use std::collections::{BTreeMap, BTreeSet};
use std::thread;

use fastrand::Rng;
use roxmltree::Document;

use crate::support::Site;
use crate::support::udr::{Client, code, operation, request};

const RACERS: u64 = 8;
const REQUESTS: usize = 600;
const KEYS_OF_EACH_KIND: usize = 70;
/// The first is always basic. The second changes its type.
const POOLS: [&str; 2] = ["1", "2"];

type Key = (String, String);

#[test]
fn racing_clients_leave_keys_and_pools_consistent() {
    let site = Site::with_listeners(["udr_soap"]);
    let mut server = site.start(4);
    let address = server.address("udr_soap");
    let mut client = Client::connect(address);
    POOLS.into_iter().for_each(|pool| _ = client.ok(&of_pool(request("insert", &[("PoolID", pool)], &[]))));

    let codes: BTreeSet<u32> = thread::scope(|scope| {
        let racers: Vec<_> =
            (0..RACERS).map(|seed| scope.spawn(move || race(Client::connect(address), seed))).collect();
        racers.into_iter().flat_map(|racer| racer.join().unwrap()).collect()
    });
    for contested in [70020, 70021, 70023, 70051] {
        assert!(codes.contains(&contested), "the race never came to {contested}: {codes:?}");
    }

    let before = consistent_members(&mut client);
    server.kill();
    let server = site.start(3);
    let mut client = Client::connect(server.address("udr_soap"));
    assert_eq!(consistent_members(&mut client), before);
    // A pool can be deleted only if its count of members is exact.
    for (pool, members) in POOLS.into_iter().zip(before) {
        members.iter().for_each(|keys| _ = client.ok(&membership("DelPoolMember", pool, &keys[..1])));
        client.ok(&of_pool(request("delete", &[], &[("PoolID", pool)])));
    }
}

/// Returns the codes that it met.
fn race(mut client: Client, seed: u64) -> BTreeSet<u32> {
    let (mut rng, mut codes) = (Rng::with_seed(seed), BTreeSet::new());
    for _ in 0..REQUESTS {
        let [a, b] = [(); 2].map(|()| key(rng.usize(..3 * KEYS_OF_EACH_KIND)));
        let (pool, [one, other]) = (POOLS[rng.usize(..2)], [&a, &b].map(|(kind, value)| (&**kind, &**value)));
        let retype = |value| of_pool(request("update", &[("Type", value)], &[("PoolID", POOLS[1])]));
        let next = match rng.u8(..16) {
            0..=2 => request("insert", &[one, other], &[]),
            3 | 4 => request("update", &[other], &[one]),
            5 => format!("<tx>{}{}</tx>", request("delete", &[], &[one]), request("insert", &[one], &[])),
            6 => request("delete", &[], &[one]),
            7..=10 => membership("AddPoolMember", pool, &[a]),
            11 => membership("AddPoolMember", pool, &[a, b]),
            12 => membership("DelPoolMember", pool, &[a]),
            13 if rng.u8(..8) == 0 => retype("enterprise"),
            13 => retype("").replace(r#"val="""#, r#"val="" isnull="y""#),
            _ => {
                members(&mut client, pool);
                continue;
            }
        };
        codes.insert(code(&client.ask(&next)));
    }
    codes
}

/// Checks every key against every other and against the pools, and returns the members of each pool.
fn consistent_members(client: &mut Client) -> [Vec<Vec<Key>>; 2] {
    let mut profiles = BTreeMap::new();
    for key in (0..3 * KEYS_OF_EACH_KIND).map(key) {
        let answer = client.ask(&request("select", &[], &[(&key.0, &key.1)]));
        if code(&answer) == 70019 {
            // A dangling key would be unknown and yet taken.
            let [insert, select] =
                [request("insert", &[(&key.0, &key.1)], &[]), of_pool(request("select", &[], &[("PoolID", "9")]))];
            assert_eq!(code(&client.ask(&format!("<tx>{insert}{select}</tx>"))), 1, "{key:?} dangles");
        } else {
            profiles.insert(key, profile_keys(&values(&answer)[0]));
        }
    }
    let pools = POOLS.map(|pool| members(client, pool));
    for (key, keys) in &profiles {
        assert!(keys.contains(key), "{key:?} finds {keys:?}");
        assert!(keys.iter().all(|other| profiles.get(other) == Some(keys)), "{keys:?} have several owners");
        let listing: Vec<_> =
            POOLS.iter().zip(&pools).filter(|(_, all)| all.contains(keys)).map(|(id, _)| *id).collect();
        assert_eq!(values(&client.ask(&operation("GetPoolID", &[(&key.0, &key.1)]))), listing, "the pool of {key:?}");
    }
    assert!(pools.iter().flatten().all(|keys| profiles.get(&keys[0]) == Some(keys)), "a member is no subscriber");
    pools
}

/// Reads a pool's type and members at one moment, and checks its size.
fn members(client: &mut Client, pool: &str) -> Vec<Vec<Key>> {
    let (profile, list) =
        (of_pool(request("select", &[], &[("PoolID", pool)])), membership("GetAllPoolMembers", pool, &[]));
    let [profile, list] = values(&client.ok(&format!("<tx>{profile}{list}</tx>"))).try_into().unwrap();
    let list = Document::parse(&list).unwrap();
    let key = |id: roxmltree::Node<'_, '_>| {
        let [name, value] = [id.first_child(), id.last_child()].map(|part| part.unwrap().text().unwrap().to_owned());
        (name, value)
    };
    let members: Vec<Vec<_>> = list.root_element().children().map(|one| one.children().map(key).collect()).collect();
    assert!(members.len() <= 25 || profile.contains("enterprise"), "basic pool {pool} has {} members", members.len());
    members
}

/// Numbers lie far apart, so that they fall on different shards.
fn key(n: usize) -> Key {
    let (kind, value) = match (n % 3, n / 3) {
        (0, n) => ("MSISDN", format!("44{n:06}0000")),
        (1, n) => ("IMSI", format!("00101{n:06}0000")),
        (_, n) => ("NAI", format!("user{n}@example.com")),
    };
    (kind.to_owned(), value)
}

fn of_pool(request: String) -> String {
    request.replace("Subscriber", "Pool")
}

fn membership(name: &str, pool: &str, keys: &[Key]) -> String {
    let keys = keys.iter().map(|(kind, value)| (&**kind, &**value));
    operation(name, &[("PoolID", pool)].into_iter().chain(keys).collect::<Vec<_>>())
}

/// The text of each `<rv>`.
fn values(answer: &str) -> Vec<String> {
    let document = Document::parse(answer).unwrap();
    document.descendants().filter(|node| node.has_tag_name("rv")).map(|rv| rv.text().unwrap().to_owned()).collect()
}

fn profile_keys(profile: &str) -> Vec<Key> {
    let profile = Document::parse(profile).unwrap();
    let fields =
        profile.root_element().children().map(|field| (field.attribute("name").unwrap(), field.text().unwrap()));
    fields.filter(|(name, _)| *name != "BillingDay").map(|(name, value)| (name.to_owned(), value.to_owned())).collect()
}
