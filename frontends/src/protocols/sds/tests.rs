//! Requests with pieces cut out and put in at random.

use std::sync::Arc;

use dialbook_domain::routing::{Request, Row, RowKind, Settings};
use dialbook_engine::{Draft, Store};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use super::admission::AdmissionContext;
use super::xml::request;
use super::{Wire, Xml, files};
use crate::admission::Access;
use crate::registries::Routing;

const BLOCK: &str = concat!(
    r#"<tx resonly="n" id="1" timeout="2">"#,
    r#"<updateSubscriber ent="subscriberRouting" ns="dsr"><imsi>0010100001</imsi><aaa>none</aaa></updateSubscriber>"#,
    r#"<readSubscriber ent="subscriberRouting" ns="dsr" id="3"><imsi>0010100001</imsi></readSubscriber>"#,
    r#"<deleteSubscriberNai ent="subscriberRouting" ns="sds"><host>h</host><user>u</user></deleteSubscriberNai></tx>"#,
);

const PIECES: &[&str] =
    &["", "é", "\"", "'", " ", ",", "9", "\0", "&lt;", "<![CDATA[<]]>", "<!--x-->", "<é/>", "<commit/>", " é='&quot;'"];

fn mangled(original: &'static str) -> impl Strategy<Value = Vec<u8>> {
    prop::collection::vec((any::<Index>(), 0..3usize, select(PIECES)), 0..3).prop_map(move |edits| {
        let mut text = original.as_bytes().to_vec();
        for (place, cut, piece) in edits {
            let at = place.index(text.len() - cut);
            text.splice(at..at + cut, piece.bytes());
        }
        text
    })
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 3000, rng_seed: RngSeed::Fixed(5), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_message_gets_one_well_formed_reply_with_a_code(text in mangled(BLOCK)) {
        let admission = AdmissionContext::new(Arc::new(Routing::new(Settings::default(), true)), Access::Write);
        let mut draft = Draft::new(Store::empty(Arc::new(dialbook_domain::schema()), 1));
        let (message, mut out) = (request::parse(&text), Vec::new());
        let (Ok(answer) | Err(answer)) = draft.run(&message, &admission);
        Xml::reply(&mut out, (), &message, &answer);

        let (length, reply) = out.split_first_chunk().unwrap();
        prop_assert_eq!(u32::from_be_bytes(*length) as usize, reply.len());
        let reply = roxmltree::Document::parse(str::from_utf8(reply).unwrap()).unwrap();
        prop_assert!(reply.descendants().any(|node| node.has_attribute("error")));
    }

    #[test]
    fn a_csv_line_that_is_accepted_is_exported_as_the_same_request(line in mangled(r#"U, "a,""b" ,aaa,=f,r"#)) {
        if let Ok(Request::PutDestination(destination)) = files::csv::parse(RowKind::Destination, &line) {
            for delimiter in files::DELIMITERS {
                let mut exported = Vec::new();
                files::csv::write(&mut exported, delimiter as u8, &Row::Destination(*destination.clone()));
                let again = files::csv::parse(RowKind::Destination, exported.trim_ascii());
                prop_assert_eq!(again, Ok(Request::PutDestination(destination.clone())));
            }
        }
    }
}
