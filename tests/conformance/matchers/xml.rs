//! Compares XML replies as trees.

use roxmltree::Document;

use super::{Example, Matcher};

pub const XML: Matcher = Matcher { name: "xml", matches, examples: EXAMPLES };

type Node<'a> = roxmltree::Node<'a, 'a>;

#[derive(Clone, Copy)]
enum Order {
    AsWritten,
    Any,
}

fn matches(pattern: &str, actual: &str) -> bool {
    same_document(pattern.trim(), actual.trim(), Order::AsWritten)
}

fn same_document(pattern: &str, actual: &str, order: Order) -> bool {
    match (Document::parse(pattern), Document::parse(actual)) {
        (Ok(want), Ok(have)) => same_tree(want.root_element(), have.root_element(), order),
        _ => false,
    }
}

fn same_tree(want: Node<'_>, have: Node<'_>, order: Order) -> bool {
    want.tag_name().name() == have.tag_name().name()
        && same_attributes(want, have)
        && same_children(want, have, order)
        && same_text(text(want).trim(), text(have).trim())
}

fn same_attributes(want: Node<'_>, have: Node<'_>) -> bool {
    let value = |name: &str| have.attributes().find(|found| found.name() == name).map(|found| found.value());
    let allows = |choices: &str, found| choices == "*" || choices == found || choices.split('|').any(|it| it == found);
    // Otherwise a null would pass for an empty value.
    let is_unexpected_null = value("null").is_some() && !want.has_attribute("null") && text(want) != "*";
    !is_unexpected_null && want.attributes().all(|it| value(it.name()).is_some_and(|found| allows(it.value(), found)))
}

fn same_children(want: Node<'_>, have: Node<'_>, order: Order) -> bool {
    let (etc, wanted): (Vec<_>, Vec<_>) =
        want.children().filter(Node::is_element).partition(|child| child.tag_name().name() == "etc");
    let present: Vec<_> = have.children().filter(Node::is_element).collect();
    if etc.is_empty() && wanted.len() != present.len() {
        return false;
    }
    let mut rest = present.iter();
    match order {
        Order::AsWritten => wanted.iter().all(|&child| rest.any(|&other| same_tree(child, other, order))),
        Order::Any => in_any_order(&wanted, &present),
    }
}

fn in_any_order(wanted: &[Node<'_>], present: &[Node<'_>]) -> bool {
    let [first, others @ ..] = wanted else { return true };
    (0..present.len()).any(|at| {
        same_tree(*first, present[at], Order::Any)
            && in_any_order(others, &[&present[..at], &present[at + 1..]].concat())
    })
}

fn same_text(want: &str, have: &str) -> bool {
    want == "*" || want == have || want.starts_with('<') && same_document(&rooted(want), &rooted(have), Order::Any)
}

fn text(element: Node<'_>) -> String {
    element.children().filter(Node::is_text).filter_map(|child| child.text()).collect()
}

/// One document for text that may hold several, each with its declaration.
fn rooted(text: &str) -> String {
    let mut parts = text.split("<?xml");
    let first = parts.next().unwrap_or_default();
    let others: String = parts.map(|part| part.split_once("?>").map_or(part, |(_, rest)| rest)).collect();
    format!("<documents>{first}{others}</documents>")
}

const EXAMPLES: &[Example] = &[
    Example {
        rule: "only namespaces, outer white space and unnamed attributes are free",
        pattern: "<a x='1'>\n  <b>t u</b><c/></a>",
        accepts: &["<?xml version='1.0'?><p:a xmlns:p='n' y='2' x='1'><b> t u </b><c></c></p:a>"],
        rejects: &[
            "<a><b>t u</b><c/></a>",
            "<a x='11'><b>t u</b><c/></a>",
            "<a x='1'><c/><b>t u</b></a>",
            "<a x='1'><b>T u</b><c/></a>",
            "<a x='1'><b>t u</b><c/><c/></a>",
            "<a x='1'><b>t u</b><c/>more</a>",
            "<a x='1'><b>t u</b><c/>",
        ],
    },
    Example {
        rule: "a star is any value and a bar offers whole values",
        pattern: "<a x='*' y='1|2'>*</a>",
        accepts: &["<a x='' y='1'/>", "<a x='9' y='2' null='y'>t</a>"],
        rejects: &["<a y='1'/>", "<a x='' y='12'/>", "<a x='' y='1'><b/></a>"],
    },
    Example { rule: "null is not empty", pattern: "<rv/>", accepts: &["<rv></rv>"], rejects: &["<rv null='y'/>"] },
    Example {
        rule: "etc allows more children but keeps the order",
        pattern: "<a><b/><c/><etc/></a>",
        accepts: &["<a><b/><c/></a>", "<a><x/><b/><x/><c/><x/></a>"],
        rejects: &["<a><b/><x/></a>", "<a><c/><b/></a>"],
    },
    Example {
        rule: "a document in a text has its children in any order",
        pattern: "<rv><![CDATA[<s><f>*</f><f>1</f></s><t/>]]></rv>",
        accepts: &["<rv><![CDATA[<?xml version='1.0'?><t/><s><f>1</f><f>2</f></s>]]></rv>"],
        rejects: &[
            "<rv><![CDATA[<s><f>2</f><f>2</f></s><t/>]]></rv>",
            "<rv><![CDATA[<s><f>1</f></s><t/>]]></rv>",
            "<rv/>",
        ],
    },
];
