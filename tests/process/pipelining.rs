//! A connection's replies equal those of running its requests one by one, however they are batched and sharded.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::support::Site;
use crate::support::pdbi::{field, rc};
use crate::{ALL_DNS, dn};

const SETUP: [&str; 2] =
    ["ent_entity(id 51, type SP, pctype natl, pc 71)", "ent_entity(id 52, type SP, pctype natl, pc 72)"];

#[test]
fn a_random_mix_pipelined_on_four_shards_is_answered_as_one_by_one_on_one() {
    for seed in 0..4 {
        let mut rng = Rng::with_seed(seed);
        let requests: Vec<_> = (0..1200).map(|_| random_request(&mut rng)).collect();

        let servers = [1, 4].map(|shards| Site::new().start(shards));
        let [mut patient, mut eager] = servers.each_ref().map(|server| server.client());
        patient.all_ok(&SETUP);
        eager.all_ok(&SETUP);
        let expected: Vec<_> = requests.iter().map(|request| patient.ask(request)).collect();
        let actual = eager.pipeline(&requests);

        for (index, request) in requests.iter().enumerate() {
            assert_eq!(actual[index], expected[index], "seed {seed}, request {index}: {request}");
        }
        let [first_export, second_export] = servers.each_ref().map(|server| server.export(&["--format", "pdbi"]));
        assert_eq!(first_export, second_export, "seed {seed}");
        assert_is_varied(&expected);
    }
}

/// Two servers that refuse everything would agree too.
fn assert_is_varied(replies: &[String]) {
    let commits = replies.iter().filter(|reply| field(reply, "dblevel").is_some()).count();
    let codes: BTreeSet<_> = replies.iter().map(|reply| rc(reply)).collect();
    assert!(commits > replies.len() / 8 && codes.len() >= 8, "a dull mix: {commits} commits, codes {codes:?}");
}

/// The keys are few, so that most requests depend on one just before them.
fn random_request(rng: &mut Rng) -> String {
    let [a, b, c] = [(); 3].map(|()| dn(rng.usize(..12)));
    let imsi = format!("00101{}00000000", rng.u8(10..14));
    let imei = format!("0044{}00000000", rng.u8(10..13));
    let (sp, rn, pt, st) = (rng.u8(51..=52), rng.u8(1..=3), rng.u8(..4), rng.u8(..2));
    let (first, last) = [(0, 11), (2, 9), (3, 4), (6, 8)][rng.usize(..4)];
    let block = format!("bdn {}, edn {}", dn(first), dn(last));
    match rng.u8(..48) {
        0..3 => format!("ent_sub(dn {a}, st {st}, rn d{rn})"),
        3..5 => format!("ent_sub(dn {a}, dn {b}, pt {pt})"),
        5 => format!("ent_sub(dn {a}, dn {b}, dn {c}, sp {sp}, force yes)"),
        6..9 => format!("ent_sub(imsi {imsi}, dn {a}, sp {sp})"),
        9 => format!("ent_sub(imsi {imsi}, dn {a}, dn {b}, sp {sp}, force yes)"),
        10..13 => format!("upd_sub(dn {a}, imsi {imsi})"),
        13..15 => format!("upd_sub(dn {a}, dn {b}, pt {pt})"),
        15 => format!("upd_sub(dn {a}, rn d{rn})"),
        16 => format!("upd_sub(imsi {imsi}, sp {sp})"),
        17..19 => format!("upd_sub(dn {a}, st {st}, nsdn {b})"),
        19 => format!("upd_sub(dn {a}, nsdn none)"),
        20..24 => format!("dlt_sub(dn {a})"),
        24 => format!("dlt_sub(imsi {imsi})"),
        25..27 => format!("ent_sub({block}, rn d{rn})"),
        27 => format!("upd_sub({block}, pt {pt})"),
        28..30 => format!("dlt_sub({block})"),
        30 => format!("dlt_entity(id d{rn}, type RN)"),
        31 => format!("ent_eir(imei {imei}, gray yes, imsi {imsi})"),
        32 => format!("dlt_eir(imsi {imsi})"),
        33 => format!("dlt_eir(imei {imei})"),
        34 => format!("rtrv_eir(imei {imei})"),
        35..38 => format!("rtrv_sub(dn {a})"),
        38 => format!("rtrv_sub(imsi {imsi})"),
        39 => ALL_DNS.to_owned(),
        40 => format!("rtrv_sub({block}, sp {sp}, data count)"),
        41 => "rtrv_entity()".to_owned(),
        42 => "begin_txn(type write)".to_owned(),
        43..46 => "end_txn()".to_owned(),
        46 => "abort_txn()".to_owned(),
        _ => format!("ent_sub(dn {a}"),
    }
}
