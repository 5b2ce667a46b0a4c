use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

fn kind(text: &str) -> ErrorKind {
    Document::parse(text).expect_err(text).kind
}

fn written(write: impl FnOnce(&mut Writer<'_>)) -> String {
    let mut out = Vec::new();
    write(&mut Writer::new(&mut out));
    String::from_utf8(out).unwrap()
}

#[test]
fn a_tree_keeps_order_text_and_source() {
    let text = "\u{FEFF} <?xml version='1.0'?><!-- c --><a x='1 &lt; 2'>\n <b> &#233;<![CDATA[<&>]]>\r\n</b>\n <c><d/></c> </a>\n";
    let document = Document::parse(text).unwrap();
    let root = document.root();
    assert_eq!(root.children().map(Element::name).collect::<Vec<_>>(), ["b", "c"]);
    assert_eq!((root.text(), root.attribute("x"), root.attribute("y")), ("", Some("1 < 2"), None));
    assert_eq!(root.child("b").unwrap().text(), " é<&>\n");
    assert_eq!(root.child("c").unwrap().source(), "<c><d/></c>");
    assert!(root.child("d").is_none());
}

#[test]
fn the_nearest_declaration_gives_the_namespace() {
    let document =
        Document::parse("<p:a xmlns:p='1' xmlns='2'><b/><p:c xmlns:p='3'/><d xmlns=''/><q:e/></p:a>").unwrap();
    let root = document.root();
    assert_eq!((root.name(), root.qualified_name(), root.namespace()), ("a", "p:a", Some("1")));
    assert_eq!(root.children().map(Element::namespace).collect::<Vec<_>>(), [Some("2"), Some("3"), None, None]);
    assert_eq!(root.attributes().count(), 0);
}

#[test]
fn no_entity_is_ever_declared_or_expanded() {
    assert_eq!(kind("<!DOCTYPE a [<!ENTITY e 'text'>]><a>&e;</a>"), ErrorKind::DocumentType);
    assert_eq!(kind("<!DOCTYPE a SYSTEM 'a.dtd'><a/>"), ErrorKind::DocumentType);
    assert_eq!(kind("<a>&e;</a>"), ErrorKind::UnknownEntity);
    assert_eq!(kind("<a x='&e;'/>"), ErrorKind::Attribute);
}

#[test]
fn each_flaw_is_named() {
    for (text, expected) in [
        ("", ErrorKind::Incomplete),
        ("<a><b/>", ErrorKind::Incomplete),
        ("<a/><b/>", ErrorKind::OutsideRoot),
        ("good morning", ErrorKind::OutsideRoot),
        ("<1a/>", ErrorKind::Name),
        ("<a x='1' x='2'/>", ErrorKind::Attribute),
        ("<a x='1'y='2'/>", ErrorKind::Attribute),
        ("<a x='<'/>", ErrorKind::Attribute),
        ("<a x=1/>", ErrorKind::Attribute),
        ("<a>\u{1}</a>", ErrorKind::Character),
        ("<a>&#1;</a>", ErrorKind::Character),
        ("<a x='&#xFFFF;'/>", ErrorKind::Character),
        ("<a>]]></a>", ErrorKind::StrayCdataEnd),
        ("<a><?xml version='1.0'?></a>", ErrorKind::LateDeclaration),
    ] {
        assert_eq!(kind(text), expected, "{text}");
    }
    assert_eq!(Document::parse("  <a></b>").unwrap_err().offset, 5);
}

#[test]
fn depth_elements_and_attributes_are_bounded() {
    let nested = |depth| "<a>".repeat(depth) + &"</a>".repeat(depth);
    let attributed = |count| format!("<a {}/>", (0..count).map(|n| format!("x{n}='' ")).collect::<String>());
    assert!(Document::parse(&nested(MAX_DEPTH)).is_ok() && Document::parse(&attributed(MAX_ATTRIBUTES)).is_ok());
    assert_eq!(kind(&nested(MAX_DEPTH + 1)), ErrorKind::TooDeep);
    assert_eq!(kind(&attributed(MAX_ATTRIBUTES + 1)), ErrorKind::TooManyAttributes);
    assert_eq!(kind(&format!("<a>{}</a>", "<b/>".repeat(MAX_ELEMENTS))), ErrorKind::TooManyElements);
}

#[test]
fn valid_utf8_wins_over_the_declaration() {
    let declared = |text: &[u8]| [b"<?xml version='1.0' encoding='ISO-8859-1'?>", text].concat();
    assert!(decode(&declared("<a>é</a>".as_bytes())).unwrap().ends_with("<a>é</a>"));
    assert!(decode(&declared(b"<a>\xE9</a>")).unwrap().ends_with("<a>é</a>"));
    assert_eq!(decode(b"\xFF\xFE<\0a\0/\0>\0").unwrap(), "<a/>");
    assert_eq!(decode(b"<a>\xE9</a>"), Err(Error { offset: 3, kind: ErrorKind::Encoding }));
}

#[test]
fn what_xml_cannot_carry_is_replaced() {
    assert_eq!(written(|w| _ = w.leaf("a", "\0\"")), "<a>\u{FFFD}\"</a>");
    assert_eq!(written(|w| _ = w.cdata("\u{1}]]>")), "<![CDATA[\u{FFFD}]]]]><![CDATA[>]]>");
}

const PIECES: &[&str] = &[
    "<a>",
    "</a>",
    "<a>",
    "</a>",
    "<b/>",
    "<b",
    " x='1'",
    " y=\"&lt;\"",
    "z",
    "=",
    "/>",
    ">",
    "<",
    " ",
    "é",
    "&amp;",
    "&",
    "&#65;",
    ";",
    "<![CDATA[",
    "]]>",
    "<!--",
    "-->",
    "-",
    "'",
    "\"",
    "/",
];

/// All that can be asked of an element and its descendants.
fn outline(element: Element<'_>) -> String {
    let (attributes, children): (Vec<_>, Vec<_>) =
        (element.attributes().collect(), element.children().map(outline).collect());
    format!("{:?}", (element.qualified_name(), element.text(), element.source(), attributes, children))
}

#[test]
fn documents_leave_their_lists_to_the_next() {
    drop([Document::parse("<a x='1'><b/></a>"), Document::parse("<a x='1'><b/></a>")]);
    let next = [Document::empty(""), Document::empty("")];
    assert!(next.iter().all(|next| next.nodes.capacity() >= 2 && next.attributes.capacity() >= 1));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 2000, rng_seed: RngSeed::Fixed(4), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn another_parser_agrees_on_what_is_well_formed(pieces in prop::collection::vec(prop::sample::select(PIECES), 0..6)) {
        for text in [pieces.concat(), format!("<a>{}</a>", pieces.concat()), format!("<a{}/>", pieces.concat())] {
            prop_assert_eq!(Document::parse(&text).is_ok(), roxmltree::Document::parse(&text).is_ok(), "{}", text);
        }
    }

    #[test]
    fn the_shortcut_reads_what_it_takes_as_the_full_parser_does(
        edits in prop::collection::vec((any::<prop::sample::Index>(), 0..3usize, "[]<>/&='\" \t\r\n:ax1é-]{0,2}"), 0..3),
    ) {
        let mut text = String::from("<a x=\"1\" p:y='>'>\r\n <b> t\"\n</b><c x='' /> <d><e> <![CDATA[<&>\n]]>t</e></d></a> ");
        prop_assert!(super::plain::parse(&text).is_some());
        for (place, cut, piece) in edits {
            let at = text.floor_char_boundary(place.index(text.len()));
            text.replace_range(at..text.floor_char_boundary(at + cut), &piece);
        }
        if let Some(quick) = super::plain::parse(&text) {
            prop_assert_eq!(Ok(outline(quick.root())), super::parser::parse(&text).map(|full| outline(full.root())));
        }
    }

    #[test]
    fn text_comes_back_as_it_was_written(text in "[]<>&\"'\t\r\n a;#é🙂]{0,12}") {
        let plain = text.replace('\r', "");
        let xml = written(|w| _ = w.start("a").attribute("x", &text).leaf("b", &text).start("c").cdata(&plain).end("c").end("a"));
        let document = Document::parse(&xml).unwrap();
        prop_assert_eq!(document.root().attribute("x"), Some(&*text));
        prop_assert_eq!(document.root().children().map(Element::text).collect::<Vec<_>>(), [&text, &plain]);
    }
}
