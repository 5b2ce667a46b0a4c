//! `/metrics`.

use std::collections::BTreeSet;

use super::{call, metric, site};
use crate::support::{Client, Wire, eventually, pdbi, sds, udr};

const DOCS: &str = include_str!("../../../docs/reference/metrics.md");
const RULES: &str = include_str!("../../../packaging/alerts.yml");

#[test]
fn each_protocols_requests_and_transactions_are_counted_and_timed() {
    let server = sds::start(&site(), 2);
    for listener in ["epap_pdbi", "udr_pdbi"] {
        let mut client = Client { wire: Wire::open(server.address(listener)) };
        let rest =
            ["ent_sub(dn 447700900001, pt 1)", "nonsense()", "begin_txn(type write)", "abort_txn()", "end_txn()"];
        client.ok("connect(txnmode single)");
        client.pipeline(&rest);
    }
    let mut client = udr::Client::connect(server.address("udr_soap"));
    _ = [(); 2].map(|()| client.ask(&udr::request("insert", &[("MSISDN", "447700900002")], &[])));
    let mut client = sds::Client::open(&server);
    let update = sds::request("updateSubscriber", "<msisdn>447700900002</msisdn><ltehss>a</ltehss>");
    // The second update changes nothing, which is no failure.
    _ = [&*update, &*update, "<startTransaction/>", "<rollback/>", "<commit/>"].map(|request| client.ask(request));

    for (listener, expected) in [
        ("epap_pdbi", [4, 2, 1, 1, 1]),
        ("udr_pdbi", [4, 2, 1, 1, 1]),
        ("udr_soap", [1, 1, 1, 0, 0]),
        ("sds_xml", [4, 1, 1, 1, 1]),
    ] {
        let count =
            |name, result| metric(&server, &format!(r#"{name}_total{{listener="{listener}",result="{result}"}}"#));
        let requests = ["success", "failure"].map(|result| count("requests", result));
        let transactions = ["committed", "aborted", "failed"].map(|result| count("transactions", result));
        assert_eq!([&requests[..], &transactions].concat(), expected.map(f64::from), "{listener}");
        let timed = metric(&server, &format!(r#"request_duration_seconds_bucket{{listener="{listener}",le="+Inf"}}"#));
        assert_eq!(timed, requests.iter().sum::<f64>(), "{listener}");
        assert_eq!(metric(&server, &format!(r#"transactions_not_durable{{listener="{listener}"}}"#)), 0.0);
    }
    assert_eq!(metric(&server, r#"records{registry="routing",kind="msisdn"}"#), 1.0);
    assert_eq!(metric(&server, r#"imported_lines_total{result="success"}"#), 3.0);
}

#[test]
fn a_wait_for_the_lock_shows_in_the_latency() {
    let server = site().start(1);
    let (mut holder, mut other) = (server.client(), server.client());
    holder.ok("begin_txn(type write)");
    assert_eq!(pdbi::rc(&other.ask("begin_txn(type write, timeout 1)")), 1005);
    assert_eq!(metric(&server, r#"write_lock_held{registry="portability"}"#), 1.0);
    assert_eq!(metric(&server, r#"transactions_total{listener="epap_pdbi",result="lock_timeout"}"#), 1.0);
    assert!(metric(&server, r#"request_duration_seconds_sum{listener="epap_pdbi"}"#) >= 1.0);
    assert!(metric(&server, r#"request_duration_seconds_bucket{listener="epap_pdbi",le="0.5"}"#) <= 3.0);
}

#[test]
fn connections_that_are_denied_or_idle_are_counted() {
    let server = site().set("sds_xml.idle_timeout", 1).set("sds_soap.allow", "[]").start(1);
    assert!(Wire::open(server.address("sds_soap")).is_closed() && Wire::open(server.address("sds_xml")).is_closed());
    for series in [
        r#"connection_attempts_total{listener="sds_soap",result="denied"}"#,
        r#"connection_attempts_total{listener="sds_xml",result="accepted"}"#,
        r#"idle_timeouts_total{listener="sds_xml"}"#,
    ] {
        eventually(|| (metric(&server, series) == 1.0).then_some(())).expect(series);
    }
}

#[test]
fn the_docs_have_every_metric_and_they_and_the_rules_name_no_other() {
    let page = call(&site().start(1), "GET /metrics").body;
    let names = |text: &str| -> BTreeSet<String> {
        let words = text.split(|it: char| !it.is_ascii_lowercase() && it != '_');
        let names = words.filter_map(|word| word.strip_prefix("dialbook_")).filter(|name| !name.is_empty());
        names
            .map(|it| it.trim_end_matches("_bucket").trim_end_matches("_count").trim_end_matches("_sum").into())
            .collect()
    };
    // A lone server has no series of these.
    let of_groups = names(
        "dialbook_pool_peer_up dialbook_cluster_node_coherent dialbook_cluster_node_level dialbook_cluster_node_lag",
    );
    let served = &names(&page) | &of_groups;
    assert_eq!(names(DOCS), served);
    assert!(names(RULES).is_subset(&served));
}
