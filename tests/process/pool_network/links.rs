//! Who gets a link, and what is said when two instances don't agree.

use std::thread;
use std::time::Duration;

use super::provisioning::TIMEOUT;
use super::*;
use crate::operating::metric;
use crate::support::{Authority, dialbook, run};

const MUTUAL_TLS: &str = r#"{ certificate = "own.pem", key = "own.key", client_ca = "ca.pem" }"#;

fn with_tls(settings: &str) -> Network {
    let mut network = Network::planned();
    let authority = Authority::new(network.site(1), "ca");
    let certificate = std::fs::read(network.site(1).path("ca.pem")).unwrap();
    for site in network.sites.values_mut() {
        site.write("ca.pem", &certificate);
        authority.issue(site, "own");
        site.set("pool_network.tls", settings);
    }
    network
}

#[test]
fn a_link_holds_every_shard_only_for_changes_to_pools() {
    let network = Network::linked();
    let (mut client, mut next) = (network.on(3), 0);
    let locks = || metric(&network.servers[&3], "all_shard_locks_total");
    // The sweeps of the new links end first.
    let is_undisturbed = || {
        let before = locks();
        for _ in 0..10 {
            client.create_subscribers(next..next + 1);
            next += 1;
            thread::sleep(Duration::from_millis(50));
        }
        (locks() == before).then_some(())
    };
    eventually(is_undisturbed).expect("five ticks pass without a snapshot");
}

#[test]
fn links_work_over_tls_with_or_without_an_authority() {
    for settings in [MUTUAL_TLS, r#"{ certificate = "own.pem", key = "own.key" }"#] {
        let mut network = with_tls(settings);
        network.start_all();
        let [mut host, mut guest, _] = network.with_pool(100);
        assert_eq!((guest.add(100, 0..2), host.list(100).unwrap().len()), (0, 2));
    }
}

#[test]
fn a_certificate_of_another_authority_and_a_peer_without_tls_are_refused() {
    let mut network = with_tls(MUTUAL_TLS);
    Authority::new(network.site(2), "other").issue(network.site(2), "own");
    let plain = Network::planned().sites.remove(&3).unwrap();
    let peers = network.peers_of(3);
    network.sites.entry(3).insert_entry(plain).get_mut().set("pool_network.peers", peers);
    IDS.into_iter().for_each(|id| network.start(id));
    let logs = |id, lead: &str, cause: &str| {
        let has_line = || network.servers[&id].log().lines().any(|line| line.contains(lead) && line.contains(cause));
        until(cause, has_line);
    };
    for lead in ["no link to pool peer", "pool_network refused"] {
        logs(1, lead, "invalid peer certificate: UnknownIssuer");
        logs(1, lead, "this server uses TLS, and the peer does not");
        logs(3, lead, "the peer uses TLS");
    }
}

#[test]
fn a_wrong_secret_or_id_gets_no_link() {
    let mut network = Network::planned();
    network.site(2).set("pool_network.secret", r#""a guess""#);
    network.site(3).set("pool_network.id", 4);
    IDS.into_iter().for_each(|id| network.start(id));
    for cause in ["the peer has another secret", "instance 4 is there", "refused instance 4"] {
        network.await_log(1, cause);
    }
    network.await_log(3, "it does not have this instance among its peers");
    assert_eq!(network.on(1).list(100), Err(TIMEOUT));
    assert!(!network.servers[&1].log().contains("only ours"));
}

#[test]
fn conflicting_ranges_raise_an_alarm_until_they_are_mended() {
    let mut network = Network::planned();
    let agreed = network.peers_of(2);
    network.site(2).set("pool_network.peers", agreed.replace(r#""199""#, r#""209""#));
    network.start_all();
    network.await_log(1, "raised: Pool Range Conflict");
    network.await_log(1, "pools 200 to 209 are hosted by 2 according to instance 1, and by 1 according to instance 2");
    network.await_log(2, "pools 200 to 209 are hosted by 1 according to instance 2, and by 2 according to instance 3");

    network.kill(2);
    network.site(2).set("pool_network.peers", agreed);
    network.start(2);
    network.await_log(1, "cleared: Pool Range Conflict");
    network.await_links();
    assert!(!network.servers[&2].log().contains("Pool Range Conflict"));
}

#[test]
fn ranges_that_overlap_in_one_file_raise_the_alarm_too() {
    let mut network = Network::planned();
    let overlapping = network.peers_of(1).replace(r#""299""#, r#""300""#);
    network.site(1).set("pool_network.peers", overlapping);
    network.start(1);
    network.await_log(1, "pools 300 to 300 are hosted by 2 according to instance 1, and by 3");
}

#[test]
fn a_listener_needs_a_secret_and_an_id() {
    let mut site = Site::with_listeners(["pool_network"]);
    let complaint = |site: &Site| {
        let at_start = run(&mut site.serve(1)).exited_with(1).stderr;
        let foreseen = run(dialbook().arg("config").arg(site.path("dialbook.toml"))).exited_with(1).stderr;
        assert!(at_start.ends_with(&foreseen), "{foreseen}");
        at_start
    };
    assert!(complaint(&site).contains("pool_network: secret or secret_file is needed"));
    site.set("pool_network.secret_file", r#""secret""#);
    assert!(complaint(&site).contains("cannot use secret_file"));
    site.write("secret", "only ours\n");
    assert!(complaint(&site).contains("needs an `id`"));
    site.set("pool_network.id", 1).start(1).stop();
}

#[test]
fn tls_handshakes_of_links_run_on_threads_of_their_own() {
    let mut network = with_tls(MUTUAL_TLS);
    network.start(1);
    crate::threads::assert_handshakes_run_on_their_threads(&network.servers[&1], "pool_network");
}
