//! What moves `dialbook_all_shard_locks_total`, and what must not.

use std::thread;
use std::time::Duration;

use super::traffic::{LOOKUPS, PORTED, WRITES, provision, route, select};
use super::{LISTENERS, SHARDS, site};
use crate::dn;
use crate::network::{insert, request, soap};
use crate::operating::metric;
use crate::support::cluster::Cluster;
use crate::support::{Server, Site, pdbi};

const CAPACITIES: [&str; 7] = [
    "portability.max_dns",
    "portability.max_imsis",
    "portability.max_imeis",
    "portability.max_asds",
    "portability.max_dn_blocks",
    "portability.max_imei_blocks",
    "routing.max_records",
];

fn provisioned(site: &Site) -> Server {
    let server = site.start(SHARDS);
    provision(&server, site);
    server
}

/// How often `work` makes the server lock every shard.
fn locks_during(server: &Server, work: impl FnOnce(&Server)) -> f64 {
    let before = metric(server, "all_shard_locks_total");
    work(server);
    metric(server, "all_shard_locks_total") - before
}

#[test]
fn no_lookup_locks_every_shard_and_nor_does_an_idle_server() {
    let server = provisioned(&site());
    for (name, lookups) in LOOKUPS {
        assert_eq!(locks_during(&server, lookups), 0.0, "{name}");
    }
    assert_eq!(locks_during(&server, |_| thread::sleep(Duration::from_millis(1200))), 0.0);
}

#[test]
fn no_read_of_a_large_profile_locks_every_shard() {
    let server = site().set("udr_soap.max_request_bytes", 4 << 20).start(SHARDS);
    let keys = [("MSISDN", PORTED), ("IMSI", "001010000000001")];
    soap(&server).ok(&insert(&keys));
    let document = format!("<state><version>1</version>{}</state>", {
        let property = |n| format!("<property><name>{n}</name><value>{}</value></property>", "x".repeat(3000));
        (0..800).map(property).collect::<String>()
    });
    soap(&server).ok(&request(r#"name="update""#, "Subscriber", &[("State", &document)], &keys[..1]));
    let read = |server: &Server| (0..SHARDS).for_each(|n| _ = soap(server).ok(&select(&[keys[n % 2]])));
    assert_eq!(locks_during(&server, read), 0.0);
}

#[test]
fn no_write_of_a_number_or_a_subscriber_locks_every_shard() {
    let mut limited = site();
    CAPACITIES.iter().for_each(|capacity| _ = limited.set(capacity, 1000));
    for site in [site(), limited] {
        let server = provisioned(&site);
        for (name, writes) in WRITES {
            assert_eq!(locks_during(&server, writes), 0.0, "{name}");
        }
    }
}

#[test]
fn a_capacity_is_exact_and_locks_no_shard_more_when_it_is_reached() {
    let mut site = site();
    CAPACITIES.iter().for_each(|capacity| _ = site.set(capacity, 6));
    site.set("portability.max_dns", 20);
    let server = provisioned(&site);
    let fill = |server: &Server| {
        let mut client = server.client();
        // Of each, the room that is left is taken, and no more.
        for (request, room, code_when_full) in [
            ("ent_sub(imsi {}, sp 501)", 5, 1032),
            ("ent_eir(imei 35{}, block yes)", 5, 1040),
            ("ent_sub(dn {}, asd a{n})", 5, 1046),
            ("ent_sub(dn 1{}, asd 1)", 12, 1033),
        ] {
            let requests = (0..20).map(|n| request.replace("{}", &dn(n)).replace("{n}", &n.to_string()));
            let codes = Vec::from_iter(client.pipeline(&Vec::from_iter(requests)).iter().map(|reply| pdbi::rc(reply)));
            assert_eq!(codes, [vec![0; room], vec![code_when_full; 20 - room]].concat(), "{request}");
        }
        client.all_ok(&[
            format!("ent_sub(dn {}, asd a0, pt 1, force yes)", dn(0)),
            format!("upd_sub(dn {}, asd b)", dn(1)),
            format!("dlt_sub(dn {})", dn(2)),
            format!("ent_sub(dn {}, asd c)", dn(50)),
        ]);
        let update = |n| route(server, "update", "Subscriber", &format!("<imsi>{}</imsi><ltehss>a</ltehss>", dn(n)));
        assert_eq!((0..8).filter(|&n| update(n) == 0).count(), 5);
    };
    assert_eq!(locks_during(&server, fill), 0.0);
}

#[test]
fn a_standby_applies_them_and_answers_without_locking_every_shard() {
    let cluster = Cluster::new(&["", ""], &LISTENERS).with_shards(SHARDS).started();
    let (active, files) = (cluster.active(), Site::new());
    provision(cluster.server(active), &files);
    cluster.settle();
    let traffic = |standby: &Server| {
        WRITES.iter().for_each(|(_, writes)| writes(cluster.server(active)));
        cluster.settle();
        LOOKUPS.iter().for_each(|(_, lookups)| lookups(standby));
    };
    let on_active = locks_during(cluster.server(active), |_| {
        assert_eq!(locks_during(cluster.server(3 - active), traffic), 0.0, "the standby");
    });
    assert_eq!(on_active, 0.0);
}

#[test]
fn a_change_to_what_all_shards_share_does_lock_them() {
    let server = site().start(SHARDS);
    for request in ["ent_entity(id d101, type RN, pctype none)", "ent_sub(bdn 441632961000, edn 441632961999)"] {
        assert_eq!(locks_during(&server, |server| _ = server.client().ok(request)), 1.0, "{request}");
    }
}
