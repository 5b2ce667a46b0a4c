//! A little data in every registry, and each kind of lookup and write of it.

use crate::dn;
use crate::network::enum_dns::{self, NAPTR, NO_DATA, NO_NAME, name, telephone};
use crate::network::equipment::{self, s13};
use crate::network::peer::{EXPERIMENTAL, Peer, SH, SUCCESS, avp, number};
use crate::network::sh::{self, IMSI, MSISDN, POOL_QUOTA, PROFILE, QUOTA, msisdn, naming, quota};
use crate::network::{insert, request, soap};
use crate::operating::{call, get};
use crate::support::{Client, Server, pdbi, run, sds, udr};

/// What some traffic is called, and a function that sends it and checks the answers.
pub type Traffic = (&'static str, fn(&Server));

pub const PORTED: &str = "441632960001";
const IN_BLOCK: &str = "441632961500";
const UNKNOWN: &str = "441632969999";
const IMEI: &str = "00440000000100";
const NAI: &str = "ada@example.com";
const ROUTES: [(&str, &str); 3] = [
    ("Subscriber", "<imsi>001010000000001</imsi>"),
    ("Subscriber", "<msisdn>447700900123</msisdn>"),
    ("SubscriberNai", "<host>example.com</host><user>ada</user>"),
];

pub fn provision(server: &Server, site: &crate::support::Site) {
    let catalogue = "# Destinations\nU,a,ltehss,,example.net\nU,b,ltehss,,example.net\n# NAI Hosts\nU,example.com\n";
    server.import(&site.write("setup.csv", catalogue), &[]).0.exited_with(0);
    server.client().all_ok(&[
        "ent_entity(id d101, type RN, pctype none)",
        "ent_entity(id 501, type SP, pctype natl, pc 1)",
        "ent_entity(id 502, type SP, pctype natl, pc 2)",
        "ent_sub(bdn 441632961000, edn 441632961999, rn d101)",
        &format!("ent_sub(dn {PORTED}, rn d101, asd 1)"),
        "ent_sub(dn 123456789012345)",
        &format!("ent_sub(imsi {IMSI}, dn 441632970000, sp 501)"),
        &format!("ent_eir(imei {IMEI}, block yes)"),
        "ent_eir(bimei 00440000001000, eimei 00440000001999, gray yes)",
    ]);
    let mut soap = soap(server);
    let sprn = [("SPRNID", "6602"), ("MnpDataSPRN", "<MnpSPRN><Type>RN</Type></MnpSPRN>")];
    soap.ok(&request(r#"name="insert" inputType="mnpSprnId""#, "Subscriber", &sprn, &[]));
    soap.ok(&insert(&[("MSISDN", MSISDN), ("IMSI", IMSI), ("NAI", NAI), ("AccountId", "7"), ("Quota", &quota(0))]));
    soap.ok(&insert(&[("IMEI", "00440000000200"), ("IMSI", "001010000000002"), ("BL", "1")]));
    soap.ok(&request(r#"name="insert""#, "Pool", &[("PoolID", "1000"), ("PoolQuota", &quota(1))], &[]));
    soap.ok(&sh::membership("AddPoolMember"));
    for (kind, subject) in ROUTES {
        assert_eq!(route(server, "update", kind, &format!("{subject}<ltehss>a</ltehss>")), 0);
    }
}

pub fn route(server: &Server, verb: &str, kind: &str, children: &str) -> u32 {
    sds::code(&sds::Client::open(server).ask(&sds::request(&format!("{verb}{kind}"), children)))
}

pub fn select(keys: &[(&str, &str)]) -> String {
    udr::request("select", &[], keys)
}

pub const LOOKUPS: [Traffic; 12] = [
    ("EPAP's PDBI", |server| {
        let mut client = server.client();
        client.all_ok(&[
            format!("rtrv_sub(dn {PORTED})"),
            format!("rtrv_sub(dn {PORTED}, rn d101)"),
            format!("rtrv_sub(dn {IN_BLOCK})"),
            format!("rtrv_sub(imsi {IMSI})"),
            format!("rtrv_eir(imei {IMEI})"),
            "rtrv_eir(imei 00440000001500)".into(),
        ]);
        assert_eq!(pdbi::rc(&client.ask(&format!("rtrv_sub(dn {UNKNOWN})"))), pdbi::NOT_FOUND);
    }),
    ("EPAP's entities and ranges", |server| {
        let mut client = server.client();
        let entity = client.ok("rtrv_entity(id d101, type RN)");
        assert!(entity.contains("counts (dn 1, dnblock 1)"), "{entity}");
        assert_eq!(client.retrieve("rtrv_sub(bdn 441632960000, edn 441632969999)").len(), 1);
    }),
    ("PDBI's status", |server| {
        let status = server.client().ok("status()");
        assert!(status.contains("counts (imsi 1, dn 3, dnblock 1, ne 3)"), "{status}");
        Client::connect(server.address("udr_pdbi")).ok("status()");
    }),
    ("UDR's PDBI", |server| {
        let requests = [format!("rtrv_sub(dn {MSISDN})"), format!("rtrv_sub(imsi {IMSI})")];
        Client::connect(server.address("udr_pdbi")).all_ok(&requests);
    }),
    ("ENUM", |server| {
        let ask = |number: &str| enum_dns::ask(server, &name(number), NAPTR);
        for number in [PORTED, IN_BLOCK] {
            assert_eq!(ask(number), telephone(number, ";rn=+d101"));
        }
        assert_eq!(ask(MSISDN), telephone(MSISDN, ""));
    }),
    ("ENUM's prefixes and unknown numbers", |server| {
        let ask = |number: &str| enum_dns::ask(server, &name(number), NAPTR);
        for number in [PORTED, IN_BLOCK, MSISDN, "123456789012345"] {
            (1..number.len()).for_each(|length| assert_eq!(ask(&number[..length]), NO_DATA, "{length} of {number}"));
        }
        (1..=15).for_each(|length| assert_eq!(ask(&"9".repeat(length)), NO_NAME, "{length}"));
        assert_eq!(ask(UNKNOWN), NO_NAME);
    }),
    ("equipment checks", |server| {
        let mut peer = Peer::connect(server, "mme");
        for (imei, status, word) in [
            (IMEI, 1, "BLACKLISTED"),
            ("00440000000200", 1, "BLACKLISTED"),
            ("00440000001500", 2, "GREYLISTED"),
            ("00440000009999", 0, "WHITELISTED"),
        ] {
            assert_eq!(s13(&mut peer, imei, Some(IMSI)), (SUCCESS, Some(status)));
            assert_eq!(equipment::get(server, &format!("equipment-status?pei=imei-{imei}"))["status"], word);
        }
    }),
    ("Sh", |server| {
        let mut peer = Peer::connect(server, "pcrf");
        for who in [msisdn(MSISDN), avp(1, IMSI), avp(1, NAI)] {
            assert_eq!(sh::read(&mut peer, &who, &[PROFILE, QUOTA, POOL_QUOTA]).len(), 3);
            for subscribe_or_cancel in [0, 1] {
                let avps = [naming(&who, &[QUOTA, POOL_QUOTA]), vec![number(705, subscribe_or_cancel)]].concat();
                assert_eq!(peer.ask(SH, 308, &avps).result(), SUCCESS);
            }
        }
        assert_eq!(peer.ask(SH, 306, &naming(&msisdn(UNKNOWN), &[QUOTA])).result(), EXPERIMENTAL + 5001);
    }),
    ("UDR's SOAP", |server| {
        let mut soap = soap(server);
        for key in [("MSISDN", MSISDN), ("IMSI", IMSI), ("NAI", NAI), ("AccountId", "7")] {
            assert!(soap.ok(&select(&[key])).contains(NAI));
            assert!(soap.ok(&udr::operation("GetPoolID", &[key])).contains("1000"));
        }
        assert!(soap.ok(&udr::operation("GetPoolMembers", &[("PoolID", "1000")])).contains(NAI));
        soap.ok(&select(&[("IMEI", "00440000000200")]));
        soap.ok(&select(&[("PoolID", "1000")]).replace("Subscriber", "Pool"));
        assert_eq!(udr::code(&soap.ask(&select(&[("MSISDN", UNKNOWN)]))), 70019);
    }),
    ("SDS", |server| {
        ROUTES.iter().for_each(|(kind, subject)| assert_eq!(route(server, "read", kind, subject), 0));
    }),
    ("the admin API's lookups", |server| {
        for key in [PORTED, IN_BLOCK, MSISDN, IMSI, IMEI, NAI, "1000", "d101"] {
            get(server, &format!("/v1/lookup/{key}"));
        }
        assert!(run(server.admin_command("get").arg(MSISDN)).exited_with(0).stdout.contains(NAI));
    }),
    ("the status, as the console polls it", |server| {
        assert_eq!(get(server, "/v1/status")["records"]["portability"]["dn"], 3);
        for path in ["/metrics", "/healthz", "/readyz", "/v1/engine", "/v1/alarms", "/v1/jobs", "/v1/connections"] {
            assert_eq!(call(server, &format!("GET {path}")).status(), 200, "{path}");
        }
    }),
];

/// Each removes what it has added.
pub const WRITES: [Traffic; 8] = [
    ("DNs", |server| {
        let verbs = ["ent_sub(dn {}, rn d101, asd 2)", "upd_sub(dn {}, pt 1, asd 3)", "dlt_sub(dn {})"];
        let requests = verbs.iter().flat_map(|verb| (0..20).map(|n| verb.replace("{}", &dn(n))));
        server.client().all_ok(&Vec::from_iter(requests));
    }),
    ("chains of IMSIs, DNs and substitutes", |server| {
        let [substitute, first, second, third] = [0, 1, 2, 3].map(dn);
        let mut client = server.client();
        for request in [
            format!("ent_sub(dn {substitute}, st 1)"),
            format!("ent_sub(imsi 001011111100000, dn {first}, dn {second}, sp 501)"),
            format!("ent_sub(imsi 001012222200000, dn {third}, sp 502)"),
            format!("upd_sub(dn {first}, st 0, nsdn {substitute})"),
            "upd_sub(imsi 001011111100000, sp 502)".into(),
            format!("upd_sub(imsi 001012222200000, dn {first})"),
            format!("ent_sub(imsi 001012222200000, dn {second}, sp 501, force yes)"),
            format!("upd_sub(dn {second}, st 0, nsdn {substitute})"),
            "dlt_sub(imsi 001012222200000)".into(),
            "dlt_sub(imsi 001011111100000)".into(),
            format!("dlt_sub(dn {substitute})"),
        ] {
            client.ok(&request);
        }
    }),
    ("an open transaction", |server| {
        server.client().all_ok(&[
            "begin_txn(type write)",
            &format!("ent_sub(dn {}, rn d101, asd 4)", dn(0)),
            "rtrv_entity(id d101, type RN)",
            "end_txn()",
            &format!("dlt_sub(dn {})", dn(0)),
        ]);
    }),
    ("IMEIs", |server| {
        server.client().all_ok(&[
            &format!("ent_eir(imei 35000000000001, block yes, imsi {IMSI})"),
            "upd_eir(imei 35000000000001, gray yes)",
            &format!("dlt_eir(imei 35000000000001, imsi {IMSI})"),
            "dlt_eir(imei 35000000000001)",
        ]);
    }),
    ("subscribers and pools", |server| {
        let (mut soap, imsi) = (soap(server), ("IMSI", "001013333300000"));
        let membership = |operation| udr::operation(operation, &[("PoolID", "2000"), imsi]);
        soap.ok(&request(r#"name="insert""#, "Pool", &[("PoolID", "2000")], &[]));
        soap.ok(&insert(&[("MSISDN", &dn(0)), imsi, ("NAI", "grace@example.com"), ("SPRNID", "6602")]));
        soap.ok(&membership("AddPoolMember"));
        soap.ok(&udr::request("update", &[("MSISDN", &dn(1)), ("Tier", "gold")], &[imsi]));
        soap.ok(&request(r#"name="update""#, "Pool", &[("Tier", "family")], &[("PoolID", "2000")]));
        let who = avp(1, imsi.1);
        assert_eq!(sh::update(&mut Peer::connect(server, "pcrf"), &who, POOL_QUOTA, 0, &quota(1)), SUCCESS);
        soap.ok(&membership("DelPoolMember"));
        soap.ok(&udr::request("delete", &[], &[imsi]));
        soap.ok(&udr::request("delete", &[], &[("PoolID", "2000")]).replace("Subscriber", "Pool"));
    }),
    ("a block of subscribers by their IMSIs", |server| {
        let mut soap = soap(server);
        let requests: [fn(&str, &str) -> String; 4] = [
            |msisdn, imsi| insert(&[("MSISDN", msisdn), ("IMSI", imsi), ("NAI", &format!("{msisdn}@example.com"))]),
            |_, imsi| select(&[("IMSI", imsi)]),
            |_, imsi| udr::request("update", &[("Tier", "gold")], &[("IMSI", imsi)]),
            |_, imsi| udr::request("delete", &[], &[("IMSI", imsi)]),
        ];
        for request in requests {
            let block: String = (0..12).map(|n| request(&dn(n), &dn(100 + n))).collect();
            assert_eq!(soap.ok(&format!("<tx>{block}</tx>")).matches(r#"error="0""#).count(), 12);
        }
    }),
    ("UDR's PDBI", |server| {
        Client::connect(server.address("udr_pdbi")).all_ok(&[
            &format!("ent_sub(imsi 001014444400000, dn {}, dn {}, rn 6602)", dn(0), dn(1)),
            "upd_sub(imsi 001014444400000, pt 1)",
            &format!("dlt_sub(dn {})", dn(1)),
        ]);
    }),
    ("routes", |server| {
        for (kind, subject) in [
            ("Subscriber", "<imsi>001015555500000</imsi><msisdn>445555500000</msisdn>"),
            ("SubscriberNai", "<host>example.com</host><user>grace</user>"),
        ] {
            for (verb, more) in [("update", "<ltehss>a</ltehss>"), ("update", "<ltehss>b</ltehss>"), ("delete", "")] {
                assert_eq!(route(server, verb, kind, &format!("{subject}{more}")), 0);
            }
        }
    }),
];
