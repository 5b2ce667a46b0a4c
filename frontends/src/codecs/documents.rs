//! Quotas, states and the other documents, between their XML and their rows. The schema's layouts drive both ways.

use dialbook_domain::subscribers::{Content, DocumentSpec, EntityName, FieldSpec, Layout, Row, Shape, SubscriberError};

use crate::codecs::xml::{self, DECLARATION, Document, Element, Writer};

const VERSION: &str = "version";
const DESTINATION_TYPE: &str = "TYPE";

pub fn read(document: &DocumentSpec, text: &str) -> Result<Content, SubscriberError> {
    match document.transparent_layout() {
        Ok(layout) if layout.shape == Shape::Destinations => read_destinations(layout, text).map(Content::Destinations),
        Ok(layout) => read_rows(layout, text).map(Content::Rows),
        Err(_) => parse(text).map(|_| Content::Verbatim(xml::trim(text).to_owned())),
    }
}

pub fn read_rows(layout: &Layout, text: &str) -> Result<Vec<Row>, SubscriberError> {
    let document = parse(text)?;
    let root =
        Some(document.root()).filter(|&root| is_named(root, &layout.root)).ok_or(SubscriberError::IllFormedDocument)?;
    let is_version = |element: &Element<'_>| layout.version.is_some() && is_named(*element, VERSION);
    if let Some(supported) = &layout.version {
        match root.children().filter(is_version).collect::<Vec<_>>()[..] {
            [] => return Err(SubscriberError::NoVersion),
            [version] if xml::trim(version.text()) == supported => {}
            [_] => return Err(SubscriberError::UnsupportedVersion),
            _ => return Err(SubscriberError::SeveralVersions),
        }
    }
    let content = children(root)?.filter(|element| !is_version(element));
    let Some(row_name) = &layout.row else { return Ok(vec![read_row(layout, [], content)?]) };
    let rows = content.map(|row| match is_named(row, row_name) {
        true => read_row(layout, row.attributes(), children(row)?),
        false => Err(SubscriberError::UnknownField),
    });
    let rows = rows.collect::<Result<Vec<_>, _>>()?;
    if layout.shape == Shape::Record && rows.len() > 1 { Err(SubscriberError::WrongCount) } else { Ok(rows) }
}

fn read_row<'a>(
    layout: &Layout,
    attributes: impl IntoIterator<Item = (&'a str, &'a str)>,
    fields: impl Iterator<Item = Element<'a>> + Clone,
) -> Result<Row, SubscriberError> {
    if fields.clone().any(Element::has_children) {
        return Err(SubscriberError::UnknownField);
    }
    layout.row(attributes.into_iter().chain(fields.map(|field| (field.name(), field.text()))))
}

/// These stand side by side, with no root around them.
fn read_destinations(layout: &Layout, text: &str) -> Result<Vec<EntityName>, SubscriberError> {
    let rooted = format!("<all>{}</all>", undeclared(xml::trim(text)));
    let document = parse(&rooted)?;
    let mut names = Vec::new();
    for group in children(document.root())? {
        if !is_named(group, &layout.root) || children(group)?.any(|name| !is_named(name, Layout::NAME)) {
            return Err(SubscriberError::UnknownField);
        }
        let kind = group.attributes().find(|(name, _)| name.eq_ignore_ascii_case(DESTINATION_TYPE));
        let (_, kind) = kind.filter(|_| group.has_children()).ok_or(SubscriberError::Incomplete)?;
        names.extend(group.children().map(|name| EntityName::of_destination(kind, name.text())));
    }
    Ok(names)
}

fn parse(text: &str) -> Result<Document<'_>, SubscriberError> {
    Document::parse(text).map_err(|_| SubscriberError::IllFormedDocument)
}

/// Text between them would be lost, so it is refused.
fn children(parent: Element<'_>) -> Result<impl Iterator<Item = Element<'_>> + Clone, SubscriberError> {
    if xml::trim(parent.text()).is_empty() { Ok(parent.children()) } else { Err(SubscriberError::IllFormedDocument) }
}

fn is_named(element: Element<'_>, name: &str) -> bool {
    element.name().eq_ignore_ascii_case(name)
}

/// A declaration, and then what `write` adds.
pub fn declared(write: impl FnOnce(&mut Writer<'_>)) -> String {
    let mut bytes = Vec::with_capacity(512);
    write(Writer::new(&mut bytes).raw(DECLARATION));
    String::from_utf8(bytes).expect("the writer writes UTF-8")
}

pub fn undeclared(text: &str) -> &str {
    text.strip_prefix("<?xml").and_then(|rest| rest.split_once("?>")).map_or(text, |(_, rest)| rest)
}

pub fn text(document: &DocumentSpec, content: &Content) -> String {
    match (content, &document.layout) {
        (Content::Verbatim(text), _) => text.clone(),
        (Content::Rows(rows), Some(layout)) => declared(|xml| write_rows(xml, layout, rows)),
        (Content::Destinations(names), Some(layout)) => declared(|xml| {
            for name in names {
                xml.start(&layout.root).attribute(DESTINATION_TYPE, &name.destination_type);
                xml.leaf(Layout::NAME, &name.id).end(&layout.root);
            }
        }),
        (_, None) => unreachable!("a record is refused if its rows have no layout"),
    }
}

pub fn write_rows<'r>(xml: &mut Writer<'_>, layout: &Layout, rows: impl IntoIterator<Item = &'r Row>) {
    write_cells(xml, layout, rows.into_iter().map(|row| layout.fields_of(row)));
}

/// The same, of rows that are given as their fields and values.
pub fn write_cells<'r, Cells>(xml: &mut Writer<'_>, layout: &Layout, rows: impl Iterator<Item = Cells>)
where
    Cells: Iterator<Item = (&'r FieldSpec, &'r str)> + Clone,
{
    xml.start(&layout.root);
    if let Some(version) = &layout.version {
        xml.leaf(VERSION, version);
    }
    let attribute = layout.name_field().filter(|_| layout.shape == Shape::Rows);
    for row in rows {
        if let Some(name) = &layout.row {
            xml.start(name);
        }
        if let Some(field) = attribute {
            xml.attribute(&field.name, row.clone().find(|(own, _)| *own == field).map_or("", |(_, value)| value));
        }
        for (field, value) in row.filter(|(field, _)| Some(*field) != attribute) {
            xml.leaf(&field.name, value);
        }
        if let Some(name) = &layout.row {
            xml.text("").end(name);
        }
    }
    xml.text("").end(&layout.root);
}
