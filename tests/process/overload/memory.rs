//! The memory limit.

use super::{MIB, about, await_load, codes, insert_of_size, load_report, msisdn, site, soap_client, usual_codes};
use crate::support::pdbi::rc;
use crate::support::udr;

#[test]
fn a_full_server_refuses_growth_on_every_interface_and_in_imports() {
    let (mut site, mut expected) = (site(), usual_codes());
    let server = site.set("overload.memory_limit_bytes", MIB).start(2);
    for (codes, refusal) in expected.iter_mut().zip([1033, 1001, 70042, 2019, 2019]) {
        let deletion = codes.len() - 1;
        codes[1..deletion].fill(refusal);
    }
    assert_eq!(codes(&server), expected);

    let mut client = server.client();
    client.ok("begin_txn(type write)");
    assert_eq!(
        client.ask("ent_eir(imei 35000000000001, black yes)"),
        r#"rsp (rc 1040, data (reason "The server's memory is full"))"#
    );
    assert_eq!(rc(&client.ask("abort_txn()")), 0);

    let files = [
        ("pdbi", "ent_sub(dn 447700900100)".to_owned(), "1033"),
        ("udr-xml", udr::request("insert", &[("MSISDN", &msisdn(1))], &[]), "70042"),
        ("sds-csv", "# NAI Hosts\nU,example.com".to_owned(), "2019"),
    ];
    for (format, lines, code) in files {
        let (outcome, log) = server.import(&site.write(format, lines), &["--format", format]);
        assert!(log.contains(code) && log.contains("memory is full"), "{format}: {log}{}", outcome.stderr);
    }
}

#[test]
fn alarms_come_before_the_refusal_and_deleting_makes_room_again() {
    let mut site = site();
    let limit = 2 * load_report(&site.start(2))["resident_bytes"].as_u64().unwrap() + 8 * MIB;
    let server = site.set("overload.memory_limit_bytes", limit).start(2);
    assert_eq!(load_report(&server)["memory_alarm"], "none");
    let mut client = soap_client(&server);
    let mut insert = |n| udr::code(&client.ask(&insert_of_size(n, 100_000)));
    let refusal = (0..limit as usize / 100_000).map(|n| (n, insert(n))).find(|&(_, code)| code != 0);
    let Some((stored, 70042)) = refusal else { panic!("{refusal:?} at {}", load_report(&server)) };

    let log = server.log();
    let raised = ["minor", "major", "critical"].map(|alarm| log.find(&format!("{alarm} memory alarm raised")).unwrap());
    assert!(raised.is_sorted());
    client.ok(&about("select", 0));
    client.ok(&udr::request("update", &[("Tier", "")], &[("MSISDN", &msisdn(0))])
        .replace(r#"val="""#, r#"val="" isnull="y""#));
    server.checkpoint();

    (0..stored).for_each(|n| _ = client.ok(&about("delete", n)));
    await_load(&server, "memory_alarm", |alarm| alarm != "critical");
    client.ok(&insert_of_size(0, 100_000));
    assert!(server.log().contains("critical memory alarm cleared"));
}
