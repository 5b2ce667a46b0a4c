//! UDR's data across starts: a schema that changes, and `udr-xml` files.

use crate::support::udr::{Client, operation, request};
use crate::support::{Site, dialbook, run};

const FORMAT: [&str; 2] = ["--format", "udr-xml"];
const KEY: (&str, &str) = ("MSISDN", "447700900101");

fn site_with_schema(schema: &str) -> Site {
    let mut site = Site::with_listeners(["udr_soap", "admin"]);
    site.write("schema.toml", schema);
    site.set("subscribers.schema", r#""schema.toml""#);
    site
}

#[test]
fn the_printed_schema_can_be_extended_but_not_cut_back_under_its_data() {
    let printed = run(dialbook().arg("schema")).stdout;
    let site = site_with_schema(&printed.replace("[subscriber.fields]\n", "[subscriber.fields]\nRegion = {}\n"));
    let mut server = site.start(2);
    Client::connect(server.address("udr_soap")).ok(&request("insert", &[KEY, ("Region", "north")], &[]));
    server.kill();

    site.write("schema.toml", &printed);
    let refused = run(&mut site.serve(2)).exited_with(1);
    assert!(refused.stdout.is_empty() && refused.stderr.contains("field Region is not defined"), "{refused:?}");

    site.write("schema.toml", "[subscriber.fields]\nEarlier = {}\nRegion = {}");
    let server = site.start(1);
    let profile = Client::connect(server.address("udr_soap")).ok(&request("select", &[], &[KEY]));
    assert!(profile.contains(r#"<field name="Region">north</field>"#), "{profile}");
}

#[test]
fn a_faulty_schema_is_named() {
    run(&mut site_with_schema("\npool.fields.A = { typ = 'text' }").serve(1)).blames(&["schema.toml", "line 2", "typ"]);
    run(&mut site_with_schema("pool.fields.A = { min = 2, max = 1 }").serve(1)).blames(&["pool.fields.A.min"]);
    run(&mut Site::new().set("subscribers.schema", r#""absent.toml""#).serve(1)).blames(&["absent.toml"]);
    run(&mut Site::new().set("subscribers.opaque_entities", r#"["Quotas"]"#).serve(1)).blames(&["Quotas"]);
}

#[test]
fn an_export_loads_again_on_other_shards_to_the_same_records() {
    let range = |bounds, kind| {
        request("insert", &[("MSISDN", bounds), ("PType", kind)], &[]).replace("<req ", r#"<req type="range" "#)
    };
    let pool = request("insert", &[("PoolID", "7"), ("Type", "enterprise")], &[]).replace("Subscriber", "Pool");
    let mut lines = vec![pool, range("5550100,5550199", "1"), range("5550140,5550159", "2")];
    for n in (0..300).rev() {
        let (msisdn, nai) = (format!("44{n:06}0000"), format!("user{n}@example.com"));
        lines.push(request("insert", &[("MSISDN", &msisdn), ("NAI", &nai), ("Tier", "Þ &lt;&#10;")], &[]));
        lines.push(operation("AddPoolMember", &[("PoolID", "7"), ("NAI", &nai)]));
    }
    let load = |text: &str, shards| {
        let site = site_with_schema("");
        let server = site.start(shards);
        server.import(&site.write("all.xml", text), &FORMAT).0.exited_with(0);
        let mut client = Client::connect(server.address("udr_soap"));
        let (export, members) = (server.export(&FORMAT), client.ok(&operation("GetPoolMembers", &[("PoolID", "7")])));
        client.ok(&request("delete", &[], &[("MSISDN", "5550140"), ("MSISDN", "5550159")]));
        client.ok(&request("select", &[], &[("MSISDN", "5550100"), ("MSISDN", "5550199")]));
        (export, members)
    };
    let first = load(&lines.join("\n"), 4);
    assert_eq!(first.0.lines().count(), lines.len());
    assert_eq!(load(&first.0, 1), first);
}

#[test]
fn an_import_logs_each_line_that_fails_and_loads_the_rest() {
    let site = site_with_schema("");
    let (server, insert) = (site.start(2), request("insert", &[KEY], &[]));
    let half_good = format!("<tx>{}{insert}</tx>", request("insert", &[("NAI", "ida")], &[]));
    let text = format!("<?xml version='1.0'?>\n<!-- a -->\n# b\n\n<req\n<!-- c -->{insert}\n{half_good}\n");
    let (outcome, log) = server.import(&site.write("mixed.xml", text), &FORMAT);
    outcome.exited_with(1);
    for wanted in
        ["[error 20 UNREADABLE : line 5] not well", "[error 70020 KEY_EXISTS : line 7]", "Successful: 1 Failures: 2"]
    {
        assert!(log.contains(wanted), "{log}");
    }
    assert_eq!(server.export(&FORMAT).lines().count(), 1);
}
