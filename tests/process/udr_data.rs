//! UDR's data across starts: a schema that changes, and `udr-xml` files.

use crate::support::udr::{Client, request};
use crate::support::{Site, dialbook, run};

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
