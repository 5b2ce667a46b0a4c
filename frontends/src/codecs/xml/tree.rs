//! A parsed document: its elements in one flat list, borrowing from the source wherever nothing was escaped.

use std::borrow::Cow;
use std::cell::RefCell;
use std::ops::Range;
use std::{fmt, mem};

use super::{Error, parser, plain};

/// A list that one large document has grown beyond this is not kept.
const MAX_SPARE_ITEMS: usize = 1024;

/// An envelope, its request and a document in that are open at once.
const MAX_SPARES: usize = 3;

thread_local! {
    /// The lists of earlier documents, so that reading a request allocates nothing.
    static SPARES: RefCell<Vec<(Vec<Node<'static>>, Vec<Attribute<'static>>)>> = const { RefCell::new(Vec::new()) };
}

type Attribute<'source> = (&'source str, Cow<'source, str>);

pub struct Document<'source> {
    pub(super) source: &'source str,
    /// In document order, so an element's descendants follow it directly. The first is the root.
    pub(super) nodes: Vec<Node<'source>>,
    pub(super) attributes: Vec<Attribute<'source>>,
}

pub(super) struct Node<'source> {
    pub qualified_name: &'source str,
    /// What follows the first colon of the name, or all of it.
    pub local_name: &'source str,
    pub text: Cow<'source, str>,
    /// The root is its own parent.
    pub parent: usize,
    /// The first node that is not a descendant.
    pub end: usize,
    pub attributes: Range<usize>,
    /// In the source, from the start tag's `<` through the end tag's `>`.
    pub span: Range<usize>,
}

impl<'source> Document<'source> {
    /// Checks that `source` is well formed. White space may precede the declaration, and prefixes need not be bound.
    pub fn parse(source: &'source str) -> Result<Self, Error> {
        plain::parse(source).map_or_else(|| parser::parse(source), Ok)
    }

    pub(super) fn empty(source: &'source str) -> Self {
        let (nodes, attributes) = SPARES.with_borrow_mut(Vec::pop).unwrap_or_default();
        Self { source, nodes, attributes }
    }

    pub fn root(&self) -> Element<'_> {
        Element { document: self, index: 0 }
    }
}

impl Drop for Document<'_> {
    fn drop(&mut self) {
        SPARES.with_borrow_mut(|spares| {
            spares.truncate(MAX_SPARES - 1);
            spares.push((recycle(&mut self.nodes), recycle(&mut self.attributes)));
        });
    }
}

/// An empty list for items of another lifetime. Collecting in place keeps the allocation.
fn recycle<Old, New>(list: &mut Vec<Old>) -> Vec<New> {
    if list.capacity() > MAX_SPARE_ITEMS {
        return Vec::new();
    }
    list.clear();
    mem::take(list).into_iter().map(|_| unreachable!("the list is empty")).collect()
}

#[derive(Clone, Copy)]
pub struct Element<'a> {
    document: &'a Document<'a>,
    index: usize,
}

impl<'a> Element<'a> {
    /// The name without its prefix.
    #[inline]
    pub fn name(self) -> &'a str {
        self.node().local_name
    }

    /// The name as written.
    pub fn qualified_name(self) -> &'a str {
        self.node().qualified_name
    }

    /// What the element's prefix, or its lack of one, is bound to.
    pub fn namespace(self) -> Option<&'a str> {
        let prefix = self.prefix();
        let binds = |name: &str| match name.strip_prefix("xmlns") {
            Some(rest) if prefix.is_empty() => rest.is_empty(),
            Some(rest) => rest.strip_prefix(':') == Some(prefix),
            None => false,
        };
        std::iter::successors(Some(self), |element| element.parent())
            .find_map(|element| element.all_attributes().find(|(name, _)| binds(name)))
            .map(|(_, namespace)| namespace)
            .filter(|namespace| !namespace.is_empty())
    }

    /// The unescaped value of the attribute that is written with this name.
    #[inline(always)]
    pub fn attribute(self, name: &str) -> Option<&'a str> {
        self.all_attributes().find(|&(written, _)| written == name).map(|(_, value)| value)
    }

    /// Names as written and unescaped values, in order, without namespace declarations.
    pub fn attributes(self) -> impl Iterator<Item = (&'a str, &'a str)> + Clone {
        self.all_attributes().filter(|(name, _)| *name != "xmlns" && !name.starts_with("xmlns:"))
    }

    pub fn children(self) -> impl Iterator<Item = Element<'a>> + Clone {
        let end = self.node().end;
        let inside = move |index: usize| (index < end).then_some(Element { index, ..self });
        std::iter::successors(inside(self.index + 1), move |child| inside(child.node().end))
    }

    /// The first child of that [`name`](Self::name).
    pub fn child(self, name: &str) -> Option<Element<'a>> {
        self.children().find(|child| child.name() == name)
    }

    pub fn has_children(self) -> bool {
        self.node().end > self.index + 1
    }

    /// The element's own text and CDATA sections, joined and unescaped. It is not trimmed, but white space that only
    /// lays out child elements is left out.
    pub fn text(self) -> &'a str {
        &self.node().text
    }

    /// The element as it was written, tags included.
    pub fn source(self) -> &'a str {
        &self.document.source[self.node().span.clone()]
    }

    fn parent(self) -> Option<Self> {
        (self.index > 0).then(|| Element { index: self.node().parent, ..self })
    }

    fn prefix(self) -> &'a str {
        let Node { qualified_name: name, local_name, .. } = self.node();
        &name[..(name.len() - local_name.len()).saturating_sub(1)]
    }

    fn all_attributes(self) -> impl Iterator<Item = (&'a str, &'a str)> + Clone {
        self.document.attributes[self.node().attributes.clone()].iter().map(|(name, value)| (*name, &**value))
    }

    fn node(self) -> &'a Node<'a> {
        &self.document.nodes[self.index]
    }
}

impl fmt::Debug for Element<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.source())
    }
}

impl fmt::Debug for Document<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.root().fmt(f)
    }
}
