//! The XML of `User-Data`. As in UDR, each `ServiceData` holds the document that SOAP has, as a CDATA section.

use dialbook_domain::subscribers::repository::{Body, Data, NewData, Record, Service, Update};
use dialbook_domain::subscribers::{Change, KeyKind, PoolId, ProfileHolder, Schema, SubscriberError};

use super::request::Services;
use crate::codecs::documents;
use crate::codecs::xml::{self, Document, Element, Writer};
use crate::protocols::diameter::dictionary::Code;
use crate::protocols::diameter::error::RequestError;

pub const OPENING: &[u8] = br#"<?xml version="1.0" encoding="UTF-8"?><Sh-Data>"#;
pub const CLOSING: &[u8] = b"</Sh-Data>";

fn root_of(holder: ProfileHolder) -> &'static str {
    if holder == ProfileHolder::Pool { "pool" } else { "subscriber" }
}

/// Appends a `RepositoryData`, unless the record has no such data.
#[inline]
pub fn write(out: &mut Vec<u8>, schema: &Schema, record: &Record<'_>, service: Service) {
    let Some(Data { sequence, body }) = record.data(service) else { return };
    let xml = &mut Writer::new(out);
    start(xml, service, sequence).raw("<ServiceData>");
    // Escaped text has no `>` that could end a section, so only an opaque document needs a look.
    match body {
        Body::Verbatim(text) => xml.cdata(text),
        Body::Rows(rows) => {
            documents::write_cells(xml.raw("<![CDATA[").raw(xml::DECLARATION), rows.layout, rows.cells());
            xml.raw("]]>")
        }
        Body::Profile => {
            xml.raw("<![CDATA[").raw(xml::DECLARATION).start(root_of(service.holder));
            record.for_each_field(schema, |name, value| {
                xml.raw(r#"<field name=""#).raw(name).raw(r#"">"#).text(value).raw("</field>");
            });
            xml.end(root_of(service.holder)).raw("]]>")
        }
    };
    xml.raw("</ServiceData></RepositoryData>");
}

/// Appends a `RepositoryData` that says that there is none.
pub fn write_absence(out: &mut Vec<u8>, service: Service) {
    start(&mut Writer::new(out), service, 0).raw("</RepositoryData>");
}

/// The schema allows no name that would need escaping.
#[inline]
fn start<'w, 'o>(xml: &'w mut Writer<'o>, service: Service, sequence: u16) -> &'w mut Writer<'o> {
    xml.raw("<RepositoryData><ServiceIndication>").raw(service.indication).raw("</ServiceIndication><SequenceNumber>");
    xml.raw(itoa::Buffer::new().format(sequence)).raw("</SequenceNumber>")
}

/// At least one update, and at most one for each service.
pub fn read(user_data: &[u8], services: &Services) -> Result<Vec<Update>, RequestError> {
    let ill_formed = || unrecognized("User-Data is not well-formed XML");
    let text = xml::decode(user_data).map_err(|_| ill_formed())?;
    let document = Document::parse(text.trim_end_matches('\0')).map_err(|_| ill_formed())?;
    let root = document.root();
    if root.name() != "Sh-Data" || !root.has_children() || root.children().any(|it| it.name() != "RepositoryData") {
        return Err(unrecognized("User-Data must be an Sh-Data with nothing but RepositoryData"));
    }
    let mut updates: Vec<Update> = Vec::new();
    for element in root.children() {
        let update = read_update(element, services)?;
        if updates.iter().any(|earlier| earlier.service == update.service) {
            return Err(unrecognized("A service indication is there twice"));
        }
        updates.push(update);
    }
    Ok(updates)
}

fn read_update(element: Element<'_>, services: &Services) -> Result<Update, RequestError> {
    let text = |name| element.child(name).map(|child| xml::trim(child.text()));
    let indication = text("ServiceIndication").ok_or(unrecognized("ServiceIndication is missing"))?;
    let sequence = text("SequenceNumber").and_then(|text| text.parse().ok());
    let sequence = sequence.ok_or(unrecognized("SequenceNumber must be 0 to 65535"))?;
    let unknown = RequestError::new(Code::USER_DATA_CANNOT_BE_MODIFIED, "The schema has no such service indication");
    let service = services.named(indication.as_bytes()).ok_or(unknown)?;
    let source = element.child("ServiceData").map(|data| match data.children().collect::<Vec<_>>()[..] {
        [] => Ok(xml::trim(data.text())),
        [document] => Ok(document.source()),
        _ => Err(SubscriberError::IllFormedDocument),
    });
    let source = source.transpose()?.filter(|source| !source.is_empty());
    let data = source.map(|source| read_service_data(source, service, services.schema)).transpose()?;
    Ok(Update { service, sequence, data })
}

fn read_service_data(source: &str, service: Service, schema: &Schema) -> Result<NewData, SubscriberError> {
    let mut data = NewData::default();
    if let Some(document) = service.document {
        return data.changes.document(document, Some(documents::read(document, source)?)).map(|()| data);
    }
    let document = Document::parse(source).map_err(|_| SubscriberError::IllFormedDocument)?;
    if !document.root().name().eq_ignore_ascii_case(root_of(service.holder)) {
        return Err(SubscriberError::IllFormedDocument);
    }
    for field in document.root().children() {
        let name = field.attribute("name").filter(|_| field.name() == "field" && !field.has_children());
        let (name, value) = (name.ok_or(SubscriberError::UnknownField)?, field.text());
        match (service.holder, KeyKind::named(name)) {
            (ProfileHolder::Subscriber, Some(kind)) => data.keys.push(kind.parse(value)?),
            (ProfileHolder::Pool, _) if PoolId::is_named(name) => data.pool = Some(PoolId::parse(value)?),
            (holder, _) => {
                let spec = schema.profile(holder).field(name).ok_or(SubscriberError::UnknownField)?;
                data.changes.field(spec, Change::Set(value))?;
            }
        }
    }
    Ok(data)
}

fn unrecognized(reason: &'static str) -> RequestError {
    RequestError::new(Code::USER_DATA_NOT_RECOGNIZED, reason)
}
