//! What transcripts can't see: exact bytes, changed schemas, exports, replays and limits. No socket or disk is used.

use std::io::Write;
use std::sync::Arc;

use dialbook_domain::subscribers::{CommitError, PoolNetwork, Replay, Settings, Setup, snapshot};
use dialbook_engine::{Draft, Store};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;
use crate::bulk::Output;
use crate::codecs::udr_codes::Code;

const LIMITS: Limits = Limits { max_tx_requests: 12, may_write: true };
const KEY: &str = "MSISDN=447700900101";

struct Subscribers {
    data: Draft,
    setup: Setup,
}

impl Subscribers {
    fn new(extension: &str) -> Self {
        let data = Draft::new(Store::empty(Arc::new(dialbook_domain::schema()), 2));
        Self { data, setup: setup(extension, &[]) }
    }

    fn ask(&mut self, request: &str) -> String {
        let (transaction, answer) = parse(request, &self.setup, LIMITS).unwrap();
        let mut reply = Vec::new();
        answer.write(&self.data.run(&transaction, &self.setup), Style::default(), &mut reply);
        String::from_utf8(reply).unwrap()
    }

    fn code(&mut self, request: &str) -> u32 {
        let (transaction, _) = parse(request, &self.setup, LIMITS).unwrap();
        self.data.run(&transaction, &self.setup).map_or_else(|failure| Code::from(failure.cause) as u32, |_| 0)
    }

    #[track_caller]
    fn ok(&mut self, request: &str) {
        assert_eq!(self.code(request), 0, "{request}");
    }

    fn export(&mut self) -> String {
        let mut bytes = Vec::new();
        let mut output = Output::new(|chunk| bytes.write_all(&chunk));
        files::export(self.data.view(), &self.setup, &mut output).and_then(|()| output.flush()).unwrap();
        drop(output);
        String::from_utf8(bytes).unwrap()
    }

    /// A new registry with the same settings, loaded from this one's export.
    fn reloaded(&mut self) -> Self {
        let mut copy = Self { setup: self.setup.clone(), ..Self::new("") };
        self.export().lines().for_each(|line| copy.ok(line));
        copy
    }

    fn orphans(&mut self, extension: &str) -> String {
        let checked = snapshot::check_readable(self.data.view(), setup(extension, &[]).schema);
        checked.err().map(|error| error.to_string()).unwrap_or_default()
    }
}

fn setup(extension: &str, opaque: &[&str]) -> Setup {
    let settings =
        Settings { opaque_entities: opaque.iter().map(|&name| name.into()).collect(), ..Settings::default() };
    Setup::new(&settings, PoolNetwork::default(), extension).unwrap()
}

/// From `A=1 B=<document> C`, where the last deletes C.
fn expressions(terms: &str) -> String {
    let expression = |term: &str| match term.split_once('=') {
        Some((name, text)) if text.starts_with('<') => {
            format!("<expr><attr name='{name}'/><cdata><![CDATA[{}]]></cdata></expr>", text.replace('~', " "))
        }
        Some((name, text)) => format!("<expr><attr name='{name}'/><value val='{text}'/></expr>"),
        None => format!("<expr><attr name='{term}'/><value val='' isnull='y'/></expr>"),
    };
    terms.split(' ').filter(|term| !term.is_empty()).map(expression).collect()
}

/// `head` is the request's name, and perhaps more attributes.
fn req(head: &str, entity: &str, set: &str, conditions: &str) -> String {
    let (verb, attributes) = head.split_once(' ').unwrap_or((head, ""));
    let (set, conditions) = (expressions(set), expressions(conditions));
    format!(
        "<req name='{verb}' resonly='y' {attributes}><ent name='{entity}'/><set>{set}</set><where>{conditions}</where></req>"
    )
}

fn sub(head: &str, set: &str, conditions: &str) -> String {
    req(head, "Subscriber", set, conditions)
}

fn operation(name: &str, parameters: &str) -> String {
    format!("<req name='operation' resonly='y'><oper name='{name}'>{}</oper></req>", expressions(parameters))
}

#[test]
fn a_reply_is_unpadded_and_keeps_text_as_text() {
    let mut registry = Subscribers::new("");
    registry.ok(&sub("insert", &format!("{KEY} Tier=]]&gt;&quot; Custom1="), ""));
    assert_eq!(
        registry.ask(&sub("select id='7'", "", KEY)),
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?><req name=\"select\" resonly=\"y\" id=\"7\">\
         <res affected=\"1\" error=\"0\"/><rset><row><rv><![CDATA[<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
         <subscriber><field name=\"MSISDN\">447700900101</field><field name=\"BillingDay\">0</field>\
         <field name=\"Tier\">]]&gt;\"</field><field name=\"Custom1\"></field></subscriber>]]></rv></row></rset></req>"
    );
}

#[test]
fn a_part_that_would_be_ignored_is_refused() {
    let mut registry = Subscribers::new("");
    registry.ok(&sub("insert", KEY, ""));
    let unequal = sub("delete", "", KEY).replace("<value", "<op value='!='/><value");
    assert_eq!([sub("delete", "Tier", KEY), unequal].map(|request| registry.code(&request)), [70030; 2]);
    assert_eq!(registry.code(&sub("delete", "", &format!("{KEY} Tier=Gold"))), 70030);
    registry.ok(&sub("select", "", KEY));
}

#[test]
fn odk_updates_a_profile_that_exists() {
    let mut registry = Subscribers::new("");
    registry.ok(&sub("insert odk='yes'", &format!("{KEY} Tier=Tin Custom1=kept"), ""));
    registry.ok(&sub("insert odk='yes'", &format!("{KEY} NAI=ida Tier=Gold"), ""));
    let profile = registry.ask(&sub("select", "", "NAI=ida"));
    assert!(profile.contains(">Gold<") && profile.contains(">kept<"), "{profile}");
    registry.ok(&sub("insert", "NAI=bo", ""));
    assert_eq!(registry.code(&sub("insert odk='yes'", &format!("{KEY} NAI=bo"), "")), 70020);
}

#[test]
fn spaces_around_a_key_count_only_where_it_is_stored_with_them() {
    let mut registry = Subscribers::new("");
    let spaced = |request: String| request.replace('_', " ");
    registry.ok(&spaced(sub("insert", "MSISDN=_447700900101,_447700900102_ NAI=_ida AccountId=a Tier=bare", "")));
    registry.ok(&spaced(sub("insert", "AccountId=a_ Tier=padded", "")));
    registry.ok(&spaced(req("insert", "Pool", "PoolID=_7", "")));
    registry.ok(&spaced(operation("AddPoolMember", "PoolID=7_ AccountId=_a")));
    registry.ok(&sub("insert inputType='mnpGrnId'", "GRNID=5 MnpDataGRN=<MnpGRN/>", ""));
    registry.ok(&spaced(sub("update inputType='mnpGrnId'", "MnpDataGRN=<MnpGRN/>", "GRNID=_5")));
    let mut registry = registry.reloaded();
    for (key, tier) in
        [("MSISDN=447700900102_", "bare"), ("NAI=ida", "bare"), ("AccountId=_a", "bare"), ("AccountId=a_", "padded")]
    {
        assert!(registry.ask(&spaced(sub("select", "", key))).contains(tier), "{key}");
    }
    assert_eq!(registry.code(&spaced(sub("select", "", "MSISDN=4477_00900101"))), 70037);
    registry.ok(&sub("select inputType='mnpGrnId'", "", "GRNID=5"));
    registry.ok(&spaced(sub("delete inputType='mnpGrnId'", "", "GRNID=_5")));
}

#[test]
fn a_record_that_the_schema_cannot_read_whole_is_neither_shown_nor_changed() {
    const WIDER: &str = "subscriber.fields.Hue = {}\npool.fields.Hue = {}\nlayouts.quota.fields.hue = {}\n\
        subscriber.documents.Notes = {}\nsubscriber.documents.Spare = { layout = 'quota' }";
    let quota = |name, more| format!("{name}=<usage><version>3</version><quota~name='a'>{more}</quota></usage>");
    let range = "MSISDN=447700900200 MSISDN=447700900299";
    let otherwise = "subscriber.documents.Hue = {}\nsubscriber.documents.Spare = {}\n\
        subscriber.documents.Notes = { layout = 'quota' }";
    for (entity, attribute, key, data) in [
        ("Subscriber", "", KEY, "Hue=red".to_owned()),
        ("Subscriber", "", KEY, "Notes=<a/>".to_owned()),
        ("Subscriber", "", KEY, quota("Spare", "")),
        ("Subscriber", "", KEY, quota("Quota", "<hue>red</hue>")),
        ("Subscriber", "type='range'", range, "Hue=red".to_owned()),
        ("Pool", "", "PoolID=7", "Hue=red".to_owned()),
    ] {
        let request = |verb: &str, set: &str, keys| req(&format!("{verb} {attribute}"), entity, set, keys);
        let mut registry = Subscribers::new(WIDER);
        registry.ok(&request("insert", &format!("{key} {data}"), ""));
        registry.ok(&sub("insert", "NAI=plain", ""));
        let (export, wider) = (registry.export(), registry.setup.clone());
        for narrower in ["", otherwise] {
            registry.setup = setup(narrower, &[]);
            let upsert = request("insert odk='yes'", &format!("{key} Tier=x"), "");
            for refused in [request("select", "", key), request("update", "Tier=x", key), upsert] {
                assert_eq!(registry.code(&refused), 70031, "{data}: {refused}");
            }
            assert!(files::export(registry.data.view(), &registry.setup, &mut Output::new(|_| Ok(()))).is_err());
            registry.ok(&sub("select", "", "NAI=plain"));
        }
        registry.setup = wider;
        assert_eq!(registry.export(), export);
    }
}

#[test]
fn an_entity_that_the_schema_cannot_read_whole_stops_only_what_would_show_or_replace_it() {
    let mut registry = Subscribers::new("layouts.grn.fields.hue = {}");
    registry.ok(&sub("insert inputType='mnpGrnId'", "GRNID=5 MnpDataGRN=<MnpGRN><hue>red</hue></MnpGRN>", ""));
    registry.ok(&sub("insert", &format!("{KEY} GRNID=5"), ""));
    registry.setup = setup("", &[]);
    for refused in [
        sub("select inputType='mnpGrnId'", "", "GRNID=5"),
        sub("update inputType='mnpGrnId'", "MnpDataGRN=<MnpGRN/>", "GRNID=5"),
        sub("insert inputType='mnpGrnId' odk='yes'", "GRNID=5 MnpDataGRN=<MnpGRN/>", ""),
        sub("select inputType='mnpSubscriber'", "", KEY),
    ] {
        assert_eq!(registry.code(&refused), 70031, "{refused}");
    }
    registry.ok(&sub("select", "", KEY));
}

#[test]
fn a_profile_is_bounded() {
    let mut registry = Subscribers::new("");
    let list = |count: u32| (0..count).map(|n| format!("{n:06}")).collect::<Vec<_>>().join(",");
    assert_eq!(registry.code(&sub("insert", &format!("MSISDN={}", list(257)), "")), 70007);
    assert_eq!(registry.code(&sub("insert", &format!("{KEY} Entitlement={}", list(1024)), "")), 70007);
    registry.ok(&sub("insert", &format!("MSISDN={} Entitlement={}", list(256), list(1023)), ""));
    assert_eq!(registry.reloaded().export(), registry.export());

    registry.ok(&sub("insert", KEY, ""));
    let grow = |field| sub("update", &format!("Custom{field}={}", "x".repeat(1 << 20)), KEY);
    assert_eq!([1, 2, 3, 4].map(|field| registry.code(&grow(field))), [0, 0, 0, 70041]);
}

const EXTENSION: &str = r#"
    subscriber.fields.Colour = { type = "choice", values = ["red", "teal"], default = "red" }
    subscriber.fields.Born = { type = "timestamp", updatable = false }
    pool.fields.Owner = { required = true }
    subscriber.documents.Vouchers = { layout = "vouchers", entity = "VoucherEntity" }
    subscriber.documents.Notes = {}
    layouts.vouchers = { shape = "rows", root = "all", row = "one", fields = { name = {}, left = { reset = "9" } } }
    layouts.quota.fields.bonus = {}
"#;

#[test]
fn an_extension_drives_every_command() {
    let mut registry = Subscribers::new(EXTENSION);
    registry.ok(&sub("insert", &format!("{KEY} Born=2001-02-03T04:05:06 Notes=<any~thing='1'/>"), ""));
    assert!(registry.ask(&sub("select", "", KEY)).contains(r#"<field name="Colour">red<"#));
    assert_eq!(registry.code(&sub("update", "colour=blue", KEY)), 70006);
    assert_eq!(registry.code(&sub("update", "Born=", KEY)), 70016);
    assert_eq!(registry.code(&req("insert", "Pool", "PoolID=1", "")), 70007);
    registry.ok(&req("insert", "Pool", "PoolID=1 Owner=me", ""));
    assert_eq!(registry.code(&req("update", "Pool", "Owner", "PoolID=1")), 70007);

    let row = format!("{KEY} name=spring");
    registry.ok(&req("insert", "VoucherEntity", &format!("{row} left=2"), ""));
    registry.ok(&operation("Reset' ent='VoucherEntity", &row));
    assert!(registry.ask(&req("select", "VoucherEntity", "", &row)).contains(r#"<all><one name="spring"><left>9<"#));
}

#[test]
fn data_outlives_additions_and_a_new_order_but_not_removals() {
    let mut registry = Subscribers::new(EXTENSION);
    registry.ok(&sub("insert", &format!("{KEY} Colour=teal Tier=Tin Notes=<a/> Vouchers=<all/>"), ""));
    registry.ok(&req("insert", "QuotaEntity", &format!("{KEY} name=night bonus=5"), ""));
    let changed = format!("subscriber.fields.First = {{}}\n{EXTENSION}\nsubscriber.fields.Tier = {{}}")
        .replace("Colour", "COLOUR");
    assert_eq!(registry.orphans(&changed), "");
    registry.setup = setup(&changed, &["Quota"]);
    let profile = registry.ask(&sub("select", "", KEY));
    assert!(profile.contains(r#"<field name="COLOUR">teal</field><field name="Tier">Tin<"#), "{profile}");

    let orphans = registry.orphans("");
    for name in ["field Colour", "document Notes", "document Vouchers", "bonus of Quota"] {
        assert!(orphans.contains(name), "{orphans}");
    }
    assert!(!orphans.contains("Born"), "{orphans}");
    registry.ok(&sub("update", "Quota=<free/>", KEY));
    assert!(registry.orphans(EXTENSION).contains("Quota is no longer opaque"));
    registry.ok(&sub("delete", "", KEY));
    assert_eq!(registry.orphans(""), "");
}

#[test]
fn an_export_brings_back_what_plain_inserts_would_not() {
    let mut registry = Subscribers { setup: setup("", &["State"]), ..Subscribers::new("") };
    for request in [
        sub("insert inputType='mnpGrn'", "GRNID=g MnpDataGRN=<MnpGRN/>", ""),
        sub(
            "insert inputType='fabrDestination'",
            "fabrData=<destinationData><type>t</type><name>n</name></destinationData>",
            "",
        ),
        sub(
            "insert inputType='fabrSubscriber'",
            "NAI=bo GRNID=g destinationData=<destinationType~TYPE='t'><name>n</name></destinationType>",
            "",
        ),
        sub("insert", "AccountId=a,b Tier=a&#10;b&#9;&#13; State=<a>\n<!--~c~--></a>", ""),
        sub("insert", "IMEI=00440001", ""),
        sub("update", "IMEI=00440001,00440009", "IMEI=00440001"),
        sub("insert", "IMEI=00440002,00440005", ""),
        req("insert", "Pool", "PoolID=07", ""),
        operation("AddPoolMember", "PoolID=07 AccountId=a,b IMEI=00440009 NAI=bo"),
    ] {
        registry.ok(&request);
    }
    let mut copy = registry.reloaded();
    assert_eq!(copy.export(), registry.export());
    for request in
        [operation("GetPoolMembers", "PoolID=07"), sub("select", "", "NAI=bo"), sub("select", "", "IMEI=00440009")]
    {
        assert_eq!(copy.ask(&request), registry.ask(&request));
    }
}

#[test]
fn a_replay_repeats_refused_steps_and_notices_a_change() {
    let mut registry = Subscribers::new("");
    let half_done = format!("<tx>{}{}</tx>", sub("insert", "NAI=undone", ""), sub("insert", KEY, ""));
    let mut draft = Draft::new(registry.data.view().clone());
    let steps = [sub("insert", KEY, ""), half_done, sub("select", "", "NAI=absent")].map(|request| {
        let (transaction, _) = parse(&request, &registry.setup, LIMITS).unwrap();
        let result = draft.run(&transaction, &registry.setup);
        (transaction, result)
    });
    let replay = Replay(steps.into());

    registry.ok(&sub("insert", "NAI=absent", ""));
    assert_eq!(registry.data.run(&replay, &registry.setup), Err(CommitError::Conflict(2)));
    registry.ok(&sub("delete", "", "NAI=absent"));
    assert_eq!(registry.data.run(&replay, &registry.setup), Ok(()));
    assert_eq!([KEY, "NAI=undone"].map(|key| registry.code(&sub("select", "", key))), [0, 70019]);
}

/// A request about one of a few small ranges, which often nest, touch and agree.
fn range_request() -> impl Strategy<Value = String> {
    let fields = prop::sample::select(&["PType=1", "PType=2", "PType=3", "Split=0", "Split=1", "CLDBL=0"][..]);
    (0..8, 0..12, 1..12, fields).prop_map(|(verb, first, len, fields)| {
        let bounds = format!("MSISDN={:04},{:04}", 90 + 2 * first, 89 + 2 * (first + len));
        let inside = format!("MSISDN={:04}", 90 + 2 * (first + len / 2));
        match verb {
            0 => sub("delete type='range'", "", &inside),
            1 | 2 => sub("update type='range'", fields, &inside),
            _ => sub("insert type='range'", &format!("{bounds} {fields}"), ""),
        }
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn reloaded_ranges_split_and_heal_as_the_originals_do(
        before in prop::collection::vec(range_request(), 60),
        after in prop::collection::vec(range_request(), 30),
    ) {
        let mut registry = Subscribers::new("");
        registry.ok(&sub("insert type='range'", "MSISDN=0090,0139", ""));
        before.iter().for_each(|request| _ = registry.code(request));
        let mut copy = registry.reloaded();
        for request in after {
            prop_assert_eq!(copy.code(&request), registry.code(&request), "{}", request);
        }
        prop_assert_eq!(copy.export(), registry.export());
    }
}
