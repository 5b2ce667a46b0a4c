//! Hashed passwords, from making one to using it.

use super::{MSISDN, open, site};
use crate::support::http::post;
use crate::support::{dialbook, run, run_with_input, udr};

#[test]
fn a_hash_from_the_tool_admits_its_password_and_no_other() {
    let hash = run_with_input(dialbook().arg("hash-password"), "\u{FEFF} plum tree\r\n").exited_with(0).stdout;
    let users = format!(r#"[{{ name = "crm", password_hash = "{}" }}]"#, hash.trim_end());
    let (server, mut client) = open(site().set("udr_soap.users", users));
    let insert = udr::cdata(&udr::request("insert", &[MSISDN], &[]));
    let attempts = [
        ("crm", "plum tree", 70054),
        ("crm", hash.trim_end(), 70054),
        ("crm", " plum tree", 0),
        ("shop", " plum tree", 70054),
        ("crm", " plum tree", 70020),
    ];
    for (name, password, _) in attempts {
        let header = format!("<ns1:UserName>{name}</ns1:UserName><ns1:Passwd>{password}</ns1:Passwd>");
        client.wire.write(&post("/", "", &udr::envelope(&header, &insert)));
    }
    for (name, password, code) in attempts {
        assert_eq!(udr::code(&udr::answer(&client.receive().body)), code, "{name} with {password:?}");
    }
    assert!(!server.log().contains("plum"));
}

#[test]
fn an_empty_password_is_not_hashed() {
    assert!(run_with_input(dialbook().arg("hash-password"), "\n").exited_with(2).stderr.contains("1 to 1024 bytes"));
}

#[test]
fn a_bad_setting_stops_the_start_without_showing_a_password() {
    for (key, value, message) in [
        ("users", r#"[{ name = "crm", password_hash = "plum" }]"#, "udr_soap.users[0]: the password_hash of \"crm\""),
        ("users", r#"[{ name = "crm", pasword = "plum" }]"#, "there is no setting udr_soap.users[0].pasword"),
        ("max_tx_requests", "51", "udr_soap.max_tx_requests: 51 is not between 1 and 50"),
        ("compatibility_mode", r#""R9""#, "`R10+` or `R9.x`"),
    ] {
        let mut site = site();
        let outcome = run(&mut site.set(&format!("udr_soap.{key}"), value).serve(1)).exited_with(1);
        assert!(outcome.stderr.contains(message) && !outcome.stderr.contains("plum"), "{outcome:?}");
    }
}
