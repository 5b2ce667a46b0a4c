//! The data folders that released versions wrote. `tests/fixtures/README.md` describes them.

use std::sync::Arc;

use dialbook_engine::offline::{self, ReadOnlyDisk};
use dialbook_engine::{Store, TableId};

use super::*;
use crate::network::{self, peer, sh};
use crate::pool_network::provisioning::{HAS_MEMBERS, Provisioner};
use crate::pool_network::{SECRET, until};
use crate::support::{Proxy, pdbi, udr};
use crate::unattended::{await_log, hold_lock, let_pass, watch};

/// Each registry's format, and the extension of its files.
const FORMATS: [(&str, &str); 3] = [("pdbi", "pdbi"), ("udr-xml", "xml"), ("sds-csv", "csv")];
const POOL_PROFILE: &str = "CamiantPoolData";
const FIRST_VERSION: &str = "0.1.0";

fn fixtures() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures")
}

/// The tables that the first version has.
pub fn first_tables() -> impl Iterator<Item = TableId> {
    (1..=10).chain(16..=27).chain(48..=54).chain([64]).map(TableId)
}

/// The first version's data at its checkpoint, and at the end of its log.
pub fn first_stores() -> [Store; 2] {
    let disk = ReadOnlyDisk::lock(&fixtures().join(FIRST_VERSION).join("data")).unwrap();
    let schema = Arc::new(dialbook_domain::schema());
    let levels = offline::verify(&disk, &schema).unwrap().reachable.remove(0);
    [*levels.start(), *levels.end()].map(|level| offline::rebuild(&disk, &schema, level).unwrap())
}

fn site_with_schema_of(folder: &Path) -> Site {
    let mut site = Site::with_listeners(["epap_pdbi", "udr_soap", "diameter", "admin"]);
    site.set("diameter.auto_enrol", true).set("subscribers.auto_enrolled_key_error", true);
    site.write("schema.toml", fs::read(folder.join("schema.toml")).unwrap());
    site.set("subscribers.schema", r#""schema.toml""#);
    join_network(&mut site, 1, "127.0.0.1:0");
    site
}

/// Instance `n` of two hosts the pools from `n00` to `n99`. It calls nobody until it has a secret.
fn join_network(site: &mut Site, id: u64, peer_address: &str) {
    let peer = 3 - id;
    let peers = format!("[{{ id = {peer}, address = '{peer_address}', pool_ids = [['{peer}00', '{peer}99']] }}]");
    site.set("pool_network.id", id).set("pool_network.peers", peers);
}

fn export(server: &Server, format: &str) -> String {
    server.export(&["--format", format]).split_inclusive('\n').filter(|line| !line.starts_with('#')).collect()
}

#[test]
fn every_versions_folder_opens_with_every_record() {
    let versions = Vec::from_iter(paths_in(&fixtures()).into_iter().filter(|path| path.join("data").exists()));
    assert!(versions.contains(&fixtures().join(FIRST_VERSION)));
    for (version, shards) in versions.iter().flat_map(|version| [(version, 1), (version, 4)]) {
        verify(&version.join("data")).exited_with(0);
        let site = site_with_schema_of(version);
        copy(&version.join("data"), &site.data());
        let server = site.start(shards);
        for (format, extension) in FORMATS {
            let expected = fs::read_to_string(version.join("export").with_extension(extension)).unwrap();
            assert_eq!(export(&server, format), expected, "{format} of {}", version.display());
        }
        [1, 2].into_iter().for_each(|half| check_what_no_export_shows(&server, half));
        server.stop();
        verify(&site.data()).exited_with(0);
    }
}

/// `n` is 1 for the checkpoint's records, and 2 for the log's.
fn check_what_no_export_shows(server: &Server, n: u8) {
    let mut client = server.client();
    client.ok(&format!("dlt_sub(bdn 4477{n}1300, edn 4477{n}1399)"));
    assert!(server.export(&[]).contains(&format!("(bdn 4477{n}1000, edn 4477{n}1999,")), "the block heals");
    for (why, request) in [
        ("its fragments disagree", format!("dlt_sub(bdn 4477{n}2300, edn 4477{n}2399)")),
        ("it is a substitute", format!("dlt_sub(dn 44770090{n}004)")),
        ("it is in use", format!("dlt_entity(id {n}003, type VMS)")),
    ] {
        let code = pdbi::rc(&client.ask(&request));
        assert!(![0, 1004, 1013].contains(&code), "{request} got {code}, though {why}");
    }

    let mut client = udr::Client::connect(server.address("udr_soap"));
    let range = |name, kind, first: String, last: String| udr::request(name, &[], &[(kind, &first), (kind, &last)]);
    client.ok(&range("delete", "MSISDN", format!("555{n}140"), format!("555{n}159")));
    client.ok(&range("select", "MSISDN", format!("555{n}100"), format!("555{n}199")));
    let uneven = client.ask(&range("delete", "IMSI", format!("0010100{n}140"), format!("0010100{n}159")));
    assert_eq!(udr::code(&uneven), 70026);

    let mut client = Provisioner::new(server, 1);
    assert_eq!(client.delete_pool(100 + u64::from(n)), HAS_MEMBERS, "its guest has a place");
    assert!(client.is_enterprise(200 + u64::from(n)), "its host has said so");

    let number = enrolled_number(n.into());
    let found = sh::read(&mut peer::Peer::connect(server, "pcrf"), &sh::msisdn(&number), &[sh::QUOTA, POOL_PROFILE]);
    assert_eq!(Vec::from_iter(found.iter().map(|(_, sequence, _)| *sequence)), [2, 1]);
    assert_eq!(client.code(&network::insert(&[("MSISDN", &number)])), 70055);
}

fn enrolled_number(n: u64) -> String {
    format!("120255501{n}0")
}

/// Has Sh make a member of pool `10n`, and move the sequence numbers of both.
fn enrol(server: &Server, n: u64) {
    let (number, mut pcrf) = (enrolled_number(n), peer::Peer::connect(server, "pcrf"));
    let mut update = |name, sequence, document: &str| {
        assert_eq!(sh::update(&mut pcrf, &sh::msisdn(&number), name, sequence, document), peer::SUCCESS);
    };
    (0..3).for_each(|sequence| update(sh::QUOTA, sequence, &sh::quota(sequence.into())));
    network::soap(server).ok(&udr::operation("AddPoolMember", &[("PoolID", &format!("10{n}")), ("MSISDN", &number)]));
    update(POOL_PROFILE, 1, "<pool/>");
}

/// Instance 2, for as long as a fixture is made.
struct Peer {
    server: Server,
    way_back: Proxy,
}

impl Peer {
    fn start() -> Self {
        let (mut site, way_back) = (Site::with_listeners(["udr_soap", "pool_network"]), Proxy::new());
        join_network(&mut site, 2, &way_back.address.to_string());
        Self { server: site.set("pool_network.secret", SECRET).start(1), way_back }
    }

    /// Starts the site, and makes it the host of pool `10n` and a guest of pool `20n`.
    fn share_pools(&self, site: &mut Site, n: u64) -> Server {
        join_network(site, 1, &self.server.address("pool_network").to_string());
        let server = site.set("pool_network.secret", SECRET).set("pool_network.listen", "'127.0.0.1:0'").start(2);
        self.way_back.point_to(server.address("pool_network"));
        let (mut own, mut other) = (Provisioner::new(&server, 1), Provisioner::new(&self.server, 2));
        for client in [&mut own, &mut other] {
            client.await_links();
            [100 + n, 200 + n].into_iter().for_each(|pool| client.create_pool(pool));
            client.create_subscribers(n..n + 1);
        }
        assert_eq!([other.make_enterprise(200 + n), other.add(100 + n, n..n + 1), own.add(200 + n, n..n + 1)], [0; 3]);
        until("the type to arrive", || own.is_enterprise(200 + n));
        enrol(&server, n);
        server
    }
}

#[test]
fn the_first_versions_checkpoint_and_log_each_hold_records_of_every_table() {
    let [checkpointed, last] = first_stores();
    for table in first_tables() {
        assert!((1..last.count(table)).contains(&checkpointed.count(table)), "{table:?}");
    }
}

/// Its every part has one line, which fails. It is always the same, as its import offset knows it by its bytes.
fn watched_file() -> String {
    format!("#{}\ndlt_sub(dn 447700900999)\n", "-".repeat(16 << 10)).repeat(100)
}

/// Leaves an import offset in the middle of `stopped-n.pdbi`, and a finished one for `done-2.pdbi`.
fn leave_import_offsets(site: &Site, server: &Server, n: u8) {
    if n == 2 {
        await_log(&site.write("in/done-2.pdbi", watched_file()), "Completed");
    }
    let mut holder = hold_lock(server);
    let file = site.write(&format!("in/stopped-{n}.pdbi"), watched_file());
    let_pass(&mut holder, &file, "line 4]");
    fs::remove_file(&file).unwrap();
    drop(holder);
    await_log(&file, "Interrupted");
}

#[test]
fn the_first_versions_import_offsets_still_say_how_far_its_files_got() {
    let version = fixtures().join(FIRST_VERSION);
    let mut site = site_with_schema_of(&version);
    copy(&version.join("data"), &watch(&mut site).data());
    let files = ["done-2", "stopped-1", "stopped-2"].map(|name| site.write(&format!("in/{name}.pdbi"), watched_file()));
    let _server = site.start(2);
    await_log(&site.write("in/then.pdbi", ""), "Completed");
    assert!(!files[0].with_added_extension("log").exists());
    for file in &files[1..] {
        let log = await_log(file, "Successful: 0 Failures: 100 Total: 100");
        assert!(log.contains("Resumed") && !log.contains("line 2]"), "{log}");
    }
}

#[test]
#[ignore = "writes this version's fixture"]
fn make() {
    let (source, new) = (fixtures().join("source"), fixtures().join(env!("CARGO_PKG_VERSION")));
    assert!(!new.exists(), "this version has its fixture");
    let load = |site: &Site, server: &Server, name: &str, half: &str| {
        for (format, extension) in FORMATS {
            let name = format!("{name}.{extension}");
            let file = site.write(&name, fs::read_to_string(source.join(&name)).unwrap().replace('§', half));
            let (outcome, log) = server.import(&file, &["--format", format]);
            assert_eq!(outcome.code, Some(0), "{log}");
        }
    };
    let (mut first, mut second, peer) = (site_with_schema_of(&source), site_with_schema_of(&source), Peer::start());
    let server = peer.share_pools(watch(&mut first), 1);
    leave_import_offsets(&first, &server, 1);
    load(&first, &server, "records", "1");
    peer.way_back.point_to(None);
    drop(server);
    // A restored folder is a checkpoint with no log before it, and a backup has no unused room after its log.
    restore(&first.data(), &second.data(), &[]).exited_with(0);
    let server = peer.share_pools(watch(&mut second), 2);
    leave_import_offsets(&second, &server, 2);
    load(&second, &server, "records", "2");
    load(&second, &server, "changes", "");
    back_up(&server, &new.join("data")).exited_with(0);
    fs::remove_file(new.join("data/backup-level")).unwrap();
    fs::copy(source.join("schema.toml"), new.join("schema.toml")).unwrap();
    for (format, extension) in FORMATS {
        fs::write(new.join("export").with_extension(extension), export(&server, format)).unwrap();
    }
}
