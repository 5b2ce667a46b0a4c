//! `dialbook config`.

use std::collections::{BTreeMap, BTreeSet};

use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};

use crate::support::{Authority, Outcome, Site, dialbook, run};

const DOCS: &[&str] = &[
    include_str!("../../../docs/protocols/enum.md"),
    include_str!("../../../docs/protocols/diameter.md"),
    include_str!("../../../docs/protocols/eir.md"),
    include_str!("../../../docs/protocols/sh.md"),
    include_str!("../../../docs/reference/settings.md"),
    include_str!("../../../docs/operate/files.md"),
    include_str!("../../../docs/operate/cluster.md"),
    include_str!("../../../docs/operate/pool-network.md"),
];

fn default() -> String {
    run(dialbook().arg("config")).exited_with(0).stdout
}

fn check(site: &Site, text: &str) -> Outcome {
    run(dialbook().arg("config").arg(site.write("checked.toml", text)))
}

/// The lines of each section by its header, with or without the `#` that turns it off. The top has an empty one.
fn sections(file: &str) -> BTreeMap<&str, Vec<&str>> {
    let (mut all, mut header) = (BTreeMap::<_, Vec<_>>::new(), "");
    for line in file.lines() {
        header = Some(line.trim_start_matches('#')).filter(|line| line.starts_with('[')).unwrap_or(header);
        all.entry(header).or_default().push(line);
    }
    all
}

/// A key is shown as `#key = value`, or in a comment as `` `key = value` ``.
fn shows(lines: &[&str], key: &str) -> bool {
    lines.iter().any(|line| line.starts_with(&format!("#{key} = ")) || line.contains(&format!("`{key} = ")))
}

#[test]
fn the_default_is_valid_as_printed_and_with_its_defaults_spelt_out() {
    let (site, file) = (Site::new(), default());
    assert!(check(&site, &file).exited_with(0).stdout.contains("epap_pdbi, udr_pdbi, udr_soap, sds_xml, sds_soap"));
    let names_a_file = |line: &str| ["#tls", "#token_file", "#schema"].iter().any(|key| line.starts_with(key));
    let mut spelt = String::new();
    for (header, lines) in sections(&file).into_iter().filter(|(_, lines)| !lines[0].starts_with("#[")) {
        let keys = lines.iter().filter(|line| !line.starts_with("# ") && !names_a_file(line));
        spelt +=
            &keys.filter_map(|line| line.strip_prefix('#')).fold(header.to_owned(), |text, line| text + "\n" + line);
        spelt += "\n";
    }
    assert!(spelt.lines().count() > 50);
    check(&site, &spelt).exited_with(0);
}

/// The server says which keys there are when it is given one that is not.
#[test]
fn the_default_and_the_docs_have_every_setting() {
    let (site, file, docs) = (Site::new(), default(), DOCS.concat());
    let (sections, mut missing) = (sections(&file), BTreeSet::new());
    let common = ["listen", "max_connections", "idle_timeout", "allow", "connections_allowed", "tls", "on_standby"];
    for (header, lines) in &sections {
        let refusal = check(&site, &format!("{header}\naaa = 1")).exited_with(1).stderr;
        let (_, keys) = refusal.trim_end().split_once("; there are ").unwrap_or_else(|| panic!("{refusal}"));
        let is_listener = common.iter().all(|key| keys.contains(key));
        // A key with a hyphen is another spelling of one without.
        for key in keys.replace('-', "_").split(", ") {
            let is_section = header.is_empty() && sections.keys().any(|it| it.trim_matches(['[', ']']) == key);
            if !(is_section || shows(lines, key) || is_listener && common.contains(&key)) {
                missing.insert(format!("default.toml lacks {header} {key}"));
            }
            if !["`KEY`", ".KEY`", "[KEY]", "`KEY."].iter().any(|form| docs.contains(&form.replace("KEY", key))) {
                missing.insert(format!("the docs lack {header} {key}"));
            }
        }
    }
    assert!(common.iter().all(|key| shows(&sections["[epap_pdbi]"], key)));
    assert!(missing.is_empty(), "{missing:#?}");
}

#[test]
fn a_check_names_what_is_wrong_in_the_file_or_in_those_that_it_names() {
    let site = Site::new();
    for (text, cause) in [
        ("[admin]\nlisten = 5", "admin.listen"),
        ("[admin]\nlisten = 'no port'", "admin.listen"),
        ("\n[admin", "line 2"),
        ("[udr_soap]\nuser = []", "no setting udr_soap.user; there are listen,"),
        ("[sds_xml]\ntls = { certificate = 'no.pem', key = 'no.key' }", "no.pem"),
        ("[subscribers]\nschema = 'no.toml'", "no.toml"),
        ("[admin]\ntoken = ''", "admin.token"),
        ("[command_log]\npath = 'no/c.log'", "command_log.path"),
    ] {
        check(&site, text).exited_with(1).blames(&[cause]);
    }
    run(dialbook().args(["config", "--check"]).arg(site.write("marked.toml", "\u{feff}[admin]\r\n"))).exited_with(0);
}

#[test]
fn a_short_secret_and_a_certificate_only_for_servers_get_a_warning() {
    let site = Site::new();
    let authority = Authority::new(&site, "ca");
    authority.issue(&site, "any");
    authority.issue_for(&site, "both", &[ServerAuth, ClientAuth]);
    authority.issue_for(&site, "server", &[ServerAuth]);
    let cluster = r#"node_id = 1
        members = [{ id = 1, address = "127.0.0.1:7001" }]"#;
    for (section, rest) in [("cluster", cluster), ("pool_network", "")] {
        let warnings = |secret: &str, name: &str, authority: &str| {
            let tls = format!(r#"{{ certificate = "{name}.pem", key = "{name}.key"{authority} }}"#);
            check(&site, &format!("[{section}]\n{rest}\nsecret = {secret:?}\ntls = {tls}")).exited_with(0).stderr
        };
        let (long, mutual) = ("0123456789abcdef", r#", client_ca = "ca.pem""#);
        assert_eq!(
            [warnings(long, "any", mutual), warnings(long, "both", mutual), warnings(long, "server", "")],
            [""; 3]
        );
        assert!(warnings(&long[1..], "any", mutual).starts_with(&format!("warning: {section}.secret is short")));
        assert!(warnings(long, "server", mutual).starts_with(&format!("warning: {section}.tls.certificate is not")));
    }
}
