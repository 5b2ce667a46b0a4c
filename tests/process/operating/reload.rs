//! Changing settings while the server runs.

use rustix::process::Signal;
use serde_json::json;

use super::{await_alarm, call, get, metric, reload, site, try_reload};
use crate::dn;
use crate::support::{Authority, Client, Server, Site, Wire, dialbook, eventually, http, pdbi, run, sds, udr};

const READ_ONLY: &str = "[{ net = '127.0.0.1', access = 'read' }]";

/// A connection to each provisioning protocol.
struct Writers([Client; 2], udr::Client, sds::Client, usize);

impl Writers {
    fn of(server: &Server) -> Self {
        let pdbi = ["epap_pdbi", "udr_pdbi"].map(|name| Client { wire: Wire::open(server.address(name)) });
        let mut all = Self(pdbi, udr::Client::connect(server.address("udr_soap")), sds::Client::open(server), 0);
        all.0.iter_mut().for_each(|client| _ = client.ok("connect(txnmode single)"));
        all
    }

    /// Whether each could write.
    fn write(&mut self) -> [bool; 4] {
        self.3 += 2;
        let [epap, udr] = self.0.each_mut().map(|it| pdbi::rc(&it.ask(&format!("ent_sub(dn {}, pt 1)", dn(self.3)))));
        let soap = udr::code(&self.1.ask(&udr::request("insert", &[("MSISDN", &dn(self.3 + 1))], &[])));
        let route = sds::request("updateSubscriber", &format!("<msisdn>{}</msisdn><ltehss>a</ltehss>", dn(self.3)));
        [epap, udr, soap, sds::code(&self.2.ask(&route))].map(|code| code == 0)
    }
}

#[test]
fn open_connections_follow_provisioning_and_their_access() {
    let mut site = site();
    let server = sds::start(&site, 2);
    let mut writers = Writers::of(&server);
    assert_eq!(writers.write(), [true; 4]);
    assert_eq!(
        reload(site.set("provisioning", false), &server),
        json!({ "changed": ["provisioning"], "needs_restart": [] })
    );
    assert_eq!(writers.write(), [false; 4]);
    reload(site.set("provisioning", true), &server);
    assert_eq!(writers.write(), [true; 4]);
    for (at, listener) in ["epap_pdbi", "udr_pdbi", "udr_soap", "sds_xml"].into_iter().enumerate() {
        reload(site.set(&format!("{listener}.allow"), READ_ONLY), &server);
        assert_eq!(writers.write(), [0, 1, 2, 3].map(|place| place > at), "{listener}");
    }
}

#[test]
fn on_sighup_a_removed_address_is_cut_off_and_its_transaction_is_undone() {
    let mut site = site();
    let server = site.start(2);
    let (mut client, mut other) = (server.client(), sds::Client::open(&server));
    client.all_ok(&["begin_txn(type write)", "ent_sub(dn 447700900001)"]);
    site.set("epap_pdbi.allow", "[{ net = '127.0.0.2', access = 'write' }]").serve_without_data();
    server.signal(Signal::HUP);
    assert!(client.wire.is_closed() && Wire::open(server.address("epap_pdbi")).is_closed());
    eventually(|| get(&server, "/v1/status")["write_locks"][0]["holder"].is_null().then_some(())).unwrap();
    assert_eq!(call(&server, "GET /v1/lookup/447700900001").status(), 404);
    assert_eq!(sds::code(&other.ask("<startTransaction/>")), 0);
}

#[test]
fn every_listener_of_the_default_settings_is_metered_and_can_be_closed() {
    let scratch = Site::new();
    let file = scratch.write("default.toml", run(dialbook().arg("config")).stdout);
    let verdict = run(dialbook().arg("config").arg(file)).stdout;
    let names = Vec::from_iter(verdict.trim_end().split_once("Listeners: ").unwrap().1.split(", "));
    let mut site = Site::with_listeners(names.iter().copied());
    let server = site.start(2);
    for name in names.into_iter().filter(|&name| name != "admin") {
        let (mut wire, series) = (Wire::open(server.address(name)), format!(r#"connections{{listener="{name}"}}"#));
        eventually(|| (metric(&server, &series) == 1.0).then_some(())).expect(name);
        let key = format!("{name}.allow");
        assert_eq!(reload(site.set(&key, "[]"), &server), json!({ "changed": [key], "needs_restart": [] }));
        assert!(wire.is_closed() && server.log().contains(&format!("{name} cut off")), "{name}");
    }
}

#[test]
fn limits_prefixes_and_the_blocklist_change() {
    let mut site = site();
    let server = site.start(2);
    let mut client = server.client();
    client.ok("ent_sub(dn 447700900001)");
    site.set("portability.dn_prefix", "'44'").set("portability.max_dns", 2).set("epap_pdbi.max_connections", 1);
    reload(site.set("portability.blocklist", "[{ first = '447700900100', last = '447700900199' }]"), &server);
    assert_eq!(client.retrieve("rtrv_sub(dn 7700900001)"), ["id 7700900001"]);
    let replies = client.pipeline(&[7700900150_u64, 7700900002, 7700900003].map(|dn| format!("ent_sub(dn {dn})")));
    assert_eq!(Vec::from_iter(replies.iter().map(|reply| pdbi::rc(reply) == 0)), [false, true, false], "{replies:?}");
    assert_ne!(pdbi::rc(&Client { wire: Wire::open(server.address("epap_pdbi")) }.ask("connect()")), 0);
}

#[test]
fn an_open_transaction_keeps_its_prefix() {
    let mut site = site();
    let server = site.set("portability.dn_prefix", "'44'").start(2);
    let mut client = server.client();
    client.all_ok(&["begin_txn(type write)", "ent_sub(dn 7700900001)"]);
    reload(site.set("portability.dn_prefix", "'33'"), &server);
    let replies =
        client.all_ok(&["status()", "ent_sub(dn 7700900002)", "end_txn()", "status()", "ent_sub(dn 7700900003)"]);
    assert_eq!([0, 3].map(|at| pdbi::number(&replies[at], "dnprefix")), [44, 33]);
    reload(site.set("portability.dn_prefix", "''"), &server);
    let stored = client.retrieve("rtrv_sub(bdn 000000000000, edn 999999999999)");
    assert_eq!(stored, ["id 337700900003", "id 447700900001", "id 447700900002"]);
}

#[test]
fn a_removed_user_is_refused_on_an_open_connection() {
    let mut site = site();
    let server = site.set("udr_soap.users", "[{ name = 'crm', password = 'plum' }]").start(1);
    let mut client = udr::Client::connect(server.address("udr_soap"));
    let mut is_accepted = |password| {
        let header = format!("<ns1:UserName>crm</ns1:UserName><ns1:Passwd>{password}</ns1:Passwd>");
        let request = udr::cdata(&udr::request("select", &[], &[("MSISDN", "447700900001")]));
        udr::code(&udr::answer(&client.exchange(&http::post("/", "", &udr::envelope(&header, &request))).body)) == 70019
    };
    assert_eq!(["plum", "fig"].map(&mut is_accepted), [true, false]);
    reload(site.set("udr_soap.users", "[{ name = 'crm', password = 'fig' }]"), &server);
    assert_eq!(["plum", "fig"].map(is_accepted), [false, true]);
}

#[test]
fn a_certificate_is_read_again_under_its_old_name() {
    let mut site = site();
    Authority::new(&site, "old").issue(&site, "server");
    let server = site.set("epap_pdbi.tls", "{ certificate = 'server.pem', key = 'server.key' }").start(1);
    let trusts = |authority| {
        let address = server.address("epap_pdbi").to_string();
        run(dialbook().args(["shell", "--server", &address, "status()", "--tls-ca"]).arg(site.path(authority))).code
            == Some(0)
    };
    Authority::new(&site, "new").issue(&site, "server");
    assert_eq!(["old.pem", "new.pem"].map(trusts), [true, false]);
    reload(&site, &server);
    assert_eq!(["old.pem", "new.pem"].map(trusts), [false, true]);
    site.write("server.key", "broken");
    assert!(try_reload(&site, &server).body.contains("epap_pdbi.tls.key"));
    assert!(trusts("new.pem"));
}

#[test]
fn a_bad_file_changes_nothing_and_says_why() {
    for (key, value) in [("portability.dn_prefix", "'x'"), ("routing.colour", "1"), ("command_log.path", "'no/c.log'")]
    {
        let mut site = site();
        let server = site.start(1);
        let mut client = server.client();
        let refusal = try_reload(site.set("provisioning", false).set("epap_pdbi.allow", "[]").set(key, value), &server);
        assert!(refusal.status() == 400 && refusal.body.contains(key), "{refusal:?}");
        assert!(server.log().contains(key));
        client.ok("ent_sub(dn 447700900001)");
    }
    let site = site();
    let server = site.start(1);
    site.write("dialbook.toml", "provisioning = false\n[admin");
    server.signal(Signal::HUP);
    await_alarm(&server, 14103, true);
    server.client().ok("ent_sub(dn 447700900001)");
}

#[test]
fn what_needs_a_restart_is_named_until_then() {
    let mut site = site();
    let server = site.start(1);
    site.set("engine.busy_poll_us", 0).set("sds_xml.listen", "'localhost:0'").set("sds_xml.idle_timeout", 9);
    let needs_restart = ["engine.busy_poll_us", "sds_xml.listen"];
    assert_eq!(reload(&site, &server), json!({ "changed": ["sds_xml.idle_timeout"], "needs_restart": needs_restart }));
    assert_eq!(reload(&site, &server), json!({ "changed": [], "needs_restart": needs_restart }));
}
