//! Healing a master that has many fragments.

use crate::support::Site;
use crate::support::pdbi::rc;

const INNER: usize = 300;

fn inner(n: usize) -> String {
    format!("bdn 44{n:04}10, edn 44{n:04}19")
}

#[test]
fn the_fragment_that_differs_is_found_among_many_and_again_after_a_restart() {
    let site = Site::with_listeners(["epap_pdbi", "admin"]);
    let mut server = site.start(2);
    let mut client = server.client();
    client.ok("ent_sub(bdn 44000000, edn 44999999, pt 1)");
    client.all_ok(&(0..INNER).map(|n| format!("ent_sub({}, pt 2)", inner(n))).collect::<Vec<_>>());
    let fragment = |n: usize| format!("bdn 44{n:04}1a, edn 44{:04}0f", n + 1);
    client.all_ok(&[250, 200].map(|n| format!("upd_sub({}, pt {})", fragment(n), n / 50)));
    client.ok(&format!("upd_sub({}, split no)", fragment(100)));
    let refusal = client.ask(&format!("dlt_sub({})", inner(7)));
    assert!(rc(&refusal) == 1055 && refusal.contains("4400000f") && refusal.contains("4402001a"), "{refusal}");

    server.checkpoint();
    server.kill();
    let server = site.start(3);
    let mut client = server.client();
    assert_eq!(client.ask(&format!("dlt_sub({})", inner(7))), refusal);
    client.all_ok(&[250, 200].map(|n| format!("upd_sub({}, pt 1)", fragment(n))));
    client.all_ok(&(0..INNER).map(|n| format!("dlt_sub({})", inner(n))).collect::<Vec<_>>());
    client.ok("dlt_sub(bdn 44000000, edn 44999999)");
}
