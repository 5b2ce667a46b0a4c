//! A cluster whose nodes get a new field one at a time.

use crate::network::notifications::{notified, subscribe};
use crate::network::peer::{Peer, SH, SUCCESS};
use crate::network::sh::{MSISDN, PROFILE, QUOTA, msisdn, naming, provision, quota, update};
use crate::network::{insert, soap};
use crate::support::cluster::{Cluster, NodeId};
use crate::support::{Client, Server, Wire, pdbi, run, udr};

const PLAIN: &str = "447700900999";
const TOO_BUSY: u32 = 3004;

fn add_field(cluster: &mut Cluster, id: NodeId) {
    cluster.site(id).write("schema.toml", "subscriber.fields.Region = {}");
    cluster.site(id).set("subscribers.schema", "'schema.toml'");
}

fn select(number: &str) -> String {
    udr::request("select", &[], &[("MSISDN", number)])
}

#[track_caller]
fn activate(cluster: &Cluster, id: NodeId) {
    let active = cluster.settle();
    if active != id {
        cluster.command(active, &["switchover", "--to", &id.to_string()]).exited_with(0);
    }
    cluster.active_among(&[id]);
}

#[track_caller]
fn assert_refuses_only_the_wider_record(server: &Server) {
    let mut pdbi = Client { wire: Wire::open(server.address("udr_pdbi")) };
    pdbi.ok("connect(txnmode single)");
    for (number, [over_soap, over_pdbi, over_sh, of_get]) in
        [(MSISDN, [70031, 1031, TOO_BUSY, 2]), (PLAIN, [0, 0, SUCCESS, 0])]
    {
        assert_eq!(udr::code(&soap(server).ask(&select(number))), over_soap);
        assert_eq!(pdbi::rc(&pdbi.ask(&format!("rtrv_sub(dn {number})"))), over_pdbi);
        assert_eq!(Peer::connect(server, "other").ask(SH, 306, &naming(&msisdn(number), &[PROFILE])).result(), over_sh);
        run(server.admin_command("get").arg(number)).exited_with(of_get as i32);
    }
    let export = run(server.admin_command("export").args(["--format", "udr-xml"])).exited_with(2);
    assert!(export.stdout.is_empty() && export.stderr.contains("field Region is not defined"), "{}", export.stderr);
}

#[test]
fn a_node_that_lacks_a_field_refuses_the_records_that_have_it_until_it_gets_it() {
    let mut cluster = Cluster::new(&[""; 3], &["udr_soap", "udr_pdbi", "diameter"]);
    [1, 2].into_iter().for_each(|id| add_field(&mut cluster, id));
    let mut cluster = cluster.started();
    activate(&cluster, 1);
    for number in [MSISDN, PLAIN] {
        soap(cluster.server(1)).ok(&insert(&[("MSISDN", number)]));
    }
    cluster.settle();
    assert_eq!(cluster.server(3).export(&["--format", "udr-xml"]).lines().count(), 2);
    let mut peer = Peer::connect(cluster.server(3), "pcrf");
    subscribe(&mut peer, &[PROFILE]);

    provision(cluster.server(1), &[("Region", "north"), ("Tier", "unseen")]);
    cluster.settle();
    assert_refuses_only_the_wider_record(cluster.server(3));

    // The first notification is of the profile that the node can read again.
    let narrowing = udr::request("update", &[("Tier", "seen"), ("Region", "")], &[("MSISDN", MSISDN)]);
    soap(cluster.server(1)).ok(&narrowing.replace(r#"val="""#, r#"val="" isnull="y""#));
    assert!(notified(&mut peer).2.contains(">seen<"));

    provision(cluster.server(1), &[("Region", "north")]);
    activate(&cluster, 3);
    let server = cluster.server(3);
    assert_refuses_only_the_wider_record(server);
    let change = |number| udr::request("update", &[("Tier", "x")], &[("MSISDN", number)]);
    assert_eq!([MSISDN, PLAIN].map(|number| udr::code(&soap(server).ask(&change(number)))), [70031, 0]);
    assert_eq!(update(&mut peer, &msisdn(MSISDN), QUOTA, 0, &quota(1)), TOO_BUSY);

    cluster.stop(3);
    add_field(&mut cluster, 3);
    cluster.start(3);
    cluster.settle();
    assert!(soap(cluster.server(3)).ok(&select(MSISDN)).contains(">north<"));
    assert!(cluster.server(3).export(&["--format", "udr-xml"]).contains("north"));
}
