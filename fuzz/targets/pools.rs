//! What a peer of the pool network sends. The input is read as each kind of message in turn.

#![no_main]

use std::sync::LazyLock;

use dialbook_domain::subscribers::spanning::{
    ApplyGrant, Grant, HostMap, IssueGrant, MemberList, PrepareReport, Report,
};
use dialbook_domain::subscribers::{PoolId, Setup};
use dialbook_frontends::protocols::udr::{self, Limits};
use dialbook_fuzz::{assert_passes_audit, empty_draft};

const PEER: u64 = 2;
const NETWORK: &str = "id = 1\npeers = [{ id = 2, address = 'peer:1', pool_ids = [['2', '5']] }]";

static SETUP: LazyLock<Setup> =
    LazyLock::new(|| Setup::new(&Default::default(), toml::from_str(NETWORK).unwrap(), "").unwrap());

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(host_map) = postcard::from_bytes(bytes) {
        compare(&host_map);
    }
    if let Ok(exchanges) = postcard::from_bytes(bytes) {
        exchange(exchanges);
    }
    if let Some(list) = MemberList::from_bytes(bytes.to_vec()) {
        list.members().flatten().for_each(|key| drop(key.to_string()));
    }
});

fn compare(theirs: &HostMap) {
    let ours = SETUP.network().host_map().unwrap();
    let ranges = |one: &HostMap, other| Vec::from_iter(one.conflicts_with(other).into_iter().map(|it| it.pool_ids));
    assert_eq!(ranges(&ours, theirs), ranges(theirs, &ours));
}

/// The peer is a guest of the basic pool 1, and the host of pool 2.
fn exchange(exchanges: Vec<(Report, Grant)>) {
    let (mut draft, limits) = (empty_draft(), Limits { max_tx_requests: 1, may_write: true });
    for pool in [1, 2] {
        let set = format!(r#"<set><expr><attr name="PoolID"/><value val="{pool}"/></expr></set>"#);
        let request = format!(r#"<req name="insert"><ent name="Pool"/>{set}</req>"#);
        draft.run(&udr::parse(&request, &SETUP, limits).unwrap().0, &SETUP).unwrap();
    }
    for (report, grant) in exchanges {
        assert!(draft.run(&IssueGrant { guest: PEER, report }, &SETUP).unwrap().permits() <= 25);
        let prepare = PrepareReport { host: PEER, pool: PoolId::parse("2").unwrap(), joining: Vec::new() };
        let report = draft.run(&prepare, &SETUP).unwrap();
        draft.run(&ApplyGrant { host: PEER, report, grant }, &SETUP).unwrap();
    }
    assert_passes_audit(&mut draft);
}
