//! Writing the `<req>`s that make the data anew.

use std::io;

use dialbook_domain::subscribers::snapshot::{self, Step};
use dialbook_domain::subscribers::{
    Entity, EntityKind, Key, KeyKind, Owner, PoolId, Profile, ProfileHolder, Schema, Setup,
};
use dialbook_engine::Store;

use crate::bulk::Output;
use crate::codecs::documents;
use crate::codecs::xml::Writer;
use crate::protocols::udr::request::EntityWords;

pub fn export(store: &Store, setup: &Setup, output: &mut Output) -> io::Result<()> {
    snapshot::check_exportable(store, setup.schema).map_err(io::Error::other)?;
    snapshot::steps(store, setup).try_for_each(|step| output.line(|out| write_step(setup.schema, &step, out)))
}

/// Appends one line, or in a rare case two.
fn write_step(schema: &Schema, step: &Step, out: &mut Vec<u8>) {
    let xml = &mut Writer::new(out);
    match step {
        Step::CreateEntity(entity) => create_entity(xml, schema, entity),
        Step::Create(profile) => create(xml, schema, profile),
        Step::Update { old, new } => update_range(xml, old, new),
        Step::AddMember(pool, key) => {
            start_request(xml, "operation").start("oper").attribute("name", "AddPoolMember");
            condition(xml, "param", PoolId::NAME, pool.as_str());
            condition(xml, "param", key.kind().name(), &key.to_string());
            xml.end("oper");
        }
    }
    xml.end("req");
}

fn create_entity(xml: &mut Writer<'_>, schema: &Schema, Entity { name, row }: &Entity) {
    let words = EntityWords::of(name.kind);
    start_request(xml, "insert").attribute("inputType", words.input_type);
    start_set(xml, ProfileHolder::Subscriber);
    if name.kind != EntityKind::Destination {
        value(xml, words.id, &name.id);
    }
    let text = documents::declared(|xml| documents::write_rows(xml, schema.entity_layout(name.kind), [row]));
    document(xml, words.document, &text);
    xml.end("set");
}

fn create(xml: &mut Writer<'_>, schema: &Schema, profile: &Profile) {
    let owner = &profile.owner;
    start_request(xml, "insert");
    // A signalling profile gets no defaults.
    if owner.holder() == ProfileHolder::Subscriber && profile.lacks_a_default(schema) {
        xml.attribute("inputType", "mnpSubscriber");
    }
    // An insert would take a subscriber's two IMEIs for a range.
    let (keys, late_key) = match (owner, owner.keys()) {
        (Owner::Subscriber(_), [first, second]) if [first.kind(), second.kind()] == [KeyKind::Imei; 2] => {
            (std::slice::from_ref(first), Some(second))
        }
        (_, keys) => (keys, None),
    };
    if let Owner::Range(_) = owner {
        xml.attribute("type", "range");
    }
    start_set(xml, owner.holder());
    if let Owner::Pool(pool) = owner {
        value(xml, PoolId::NAME, pool.as_str());
    }
    keys.iter().for_each(|key| value(xml, key.kind().name(), &key.to_string()));
    contents(xml, profile);
    xml.end("set");
    if let Some(key) = late_key {
        xml.end("req").raw("\n");
        start_set(start_request(xml, "update"), ProfileHolder::Subscriber);
        value(xml.start("oper").attribute("name", "AddToSet"), key.kind().name(), &key.to_string());
        conditions(xml.end("oper").end("set"), keys);
    }
}

fn update_range(xml: &mut Writer<'_>, old: &Profile, new: &Profile) {
    start_set(start_request(xml, "update").attribute("type", "range"), ProfileHolder::Subscriber);
    contents(xml, new);
    let lost_fields = old.fields.iter().map(|(field, _)| &field.name).filter(|name| new.values(name).next().is_none());
    let lost_documents = old.documents.iter().map(|(own, _)| &own.name).filter(|name| new.document(name).is_none());
    for name in lost_fields.chain(lost_documents) {
        start_expression(xml, "attr", name).start("value").attribute("val", "").attribute("isnull", "y");
        xml.end("value").end("expr");
    }
    conditions(xml.end("set"), new.owner.keys());
}

fn contents(xml: &mut Writer<'_>, profile: &Profile) {
    profile.fields.iter().for_each(|(field, text)| value(xml, &field.name, text));
    profile.documents.iter().for_each(|(own, content)| document(xml, &own.name, &documents::text(own, content)));
}

fn start_request<'w, 'o>(xml: &'w mut Writer<'o>, verb: &str) -> &'w mut Writer<'o> {
    xml.start("req").attribute("name", verb).attribute("resonly", "y")
}

fn start_set(xml: &mut Writer<'_>, holder: ProfileHolder) {
    xml.start("ent").attribute("name", holder.name()).end("ent").start("set");
}

fn start_expression<'w, 'o>(xml: &'w mut Writer<'o>, element: &str, name: &str) -> &'w mut Writer<'o> {
    xml.start("expr").start(element).attribute("name", name).end(element)
}

fn value(xml: &mut Writer<'_>, name: &str, text: &str) {
    start_expression(xml, "attr", name).start("value").attribute("val", text).end("value").end("expr");
}

fn document(xml: &mut Writer<'_>, name: &str, text: &str) {
    start_expression(xml, "attr", name).start("op").attribute("value", "=").end("op").start("cdata");
    // A CDATA section has no way to keep a line break on one line.
    if text.contains(['\n', '\r']) || text.contains("]]>") {
        for (at, line) in text.split('\n').enumerate() {
            xml.raw(if at > 0 { "&#10;" } else { "" }).text(line);
        }
    } else {
        xml.cdata(text);
    }
    xml.end("cdata").end("expr");
}

fn conditions(xml: &mut Writer<'_>, keys: &[Key]) {
    xml.start("where");
    keys.iter().for_each(|key| condition(xml, "attr", key.kind().name(), &key.to_string()));
    xml.end("where");
}

fn condition(xml: &mut Writer<'_>, element: &str, name: &str, text: &str) {
    start_expression(xml, element, name).start("op").attribute("value", "=").end("op");
    xml.start("value").attribute("val", text).end("value").end("expr");
}
