//! Building and validating a [`Schema`] from schema files.

use std::sync::Arc;

use indexmap::IndexMap;

use super::source::{DocumentSource, FieldSource, LayoutSource, Overlay, ProfileSource, Source, TypeName, within};
use super::{
    BUILT_IN_SCHEMA, DocumentSpec, FieldSpec, Layout, ProfileHolder, ProfileKind, ProfileSpec, Schema, SchemaError,
    Shape, ValueType,
};
use crate::subscribers::{EntityKind, KeyKind, Name, PoolId};

type Layouts = IndexMap<String, Arc<Layout>>;

impl Schema {
    /// The built-in schema with the TOML text `extension` laid over it, and these documents made opaque.
    pub fn new(extension: &str, opaque: &[String]) -> Result<Self, SchemaError> {
        let mut source: Source = toml::from_str(BUILT_IN_SCHEMA).expect("the built-in schema is well formed");
        let extension = toml::from_str(extension).map_err(|error: toml::de::Error| {
            let before = error.span().and_then(|span| extension.get(..span.start)).unwrap_or_default();
            SchemaError(format!("line {}: {}", 1 + before.matches('\n').count(), error.message().escape_debug()))
        })?;
        source.overlay(extension, true).map_err(SchemaError)?;
        let mut schema = build(source).map_err(SchemaError)?;
        for name in opaque {
            let mut documents = schema.subscriber.documents.iter_mut().chain(&mut schema.pool.documents);
            let document = documents.find(|document| document.name.eq_ignore_ascii_case(name));
            let can_be = |document: &&mut DocumentSpec| shape(document) != Some(Shape::Destinations);
            let error =
                || SchemaError(format!("subscribers.opaque_entities: {name:?} is no document that can be opaque"));
            document.filter(can_be).ok_or_else(error)?.is_opaque = true;
        }
        Ok(schema)
    }
}

fn build(source: Source) -> Result<Schema, String> {
    let layouts = each(source.layouts, |name, source| Ok((name, Arc::new(layout(source)?))));
    let layouts: Layouts = layouts.map_err(within("layouts"))?.into_iter().collect();
    let subscriber = profile(source.subscriber, &layouts).map_err(within("subscriber"))?;
    let pool = profile(source.pool, &layouts).map_err(within("pool"))?;

    let entities = subscriber.documents.iter().chain(&pool.documents).filter_map(|document| document.entity.as_deref());
    if let Some(name) = first_repeated(ProfileHolder::ALL.map(ProfileHolder::name).into_iter().chain(entities)) {
        return Err(format!("the entity name {name:?} is used twice"));
    }
    let documents = subscriber.documents.iter().chain(&pool.documents).map(|document| &document.service_indication);
    let indications = documents.chain([&subscriber.service_indication, &pool.service_indication]);
    if let Some(name) = first_repeated(indications.filter_map(Option::as_deref)) {
        return Err(format!("the service indication {name:?} is used twice"));
    }
    let pool_type = pool.field("Type").expect("it is built in").stored.clone();
    let sprn_type = layouts["sprn"].field("Type").expect("it is built in").stored.clone();
    let entity_layouts = ["grn", "sprn", "destination"].map(|name| layouts[name].clone());
    Ok(Schema { subscriber, pool, entity_layouts, pool_type, sprn_type })
}

fn profile(source: ProfileSource, layouts: &Layouts) -> Result<ProfileSpec, String> {
    let fields = each(source.fields, field).map_err(within("fields"))?;
    let documents = each(source.documents, |name, source| document(name, source, layouts));
    let documents = documents.map_err(within("documents"))?;
    let keys = KeyKind::ALL.map(KeyKind::name).into_iter().chain([PoolId::NAME]);
    let names = fields.iter().map(|field| &*field.name).chain(documents.iter().map(|document| &*document.name));
    match first_repeated(keys.chain(names)) {
        Some(name) => Err(format!("{name}: a key, field or document already has that name")),
        None => Ok(ProfileSpec { fields, documents, service_indication: indication(source.service_indication)? }),
    }
}

fn document(name: String, source: DocumentSource, layouts: &Layouts) -> Result<DocumentSpec, String> {
    let find = |name: String| {
        let found = layouts.iter().find(|(own, _)| own.eq_ignore_ascii_case(&name));
        found.map(|(_, layout)| layout.clone()).ok_or(format!("layout: there is none called {name:?}"))
    };
    let layout = source.layout.map(find).transpose()?;
    let (stored, is_opaque) = (stored_name(&name, source.tag), layout.is_none());
    let service_indication = indication(source.service_indication)?;
    let document = DocumentSpec { name, stored, entity: source.entity, service_indication, layout, is_opaque };
    match shape(&document) == Some(Shape::Destinations) {
        true if source.tag.is_none() => Err("layout: only destinationData can list destinations".into()),
        true if document.service_indication.is_some() => Err("service_indication: destinations can't have one".into()),
        _ => Ok(document),
    }
}

fn indication(name: Option<String>) -> Result<Option<String>, String> {
    if name.as_deref().is_none_or(is_name) { Ok(name) } else { Err(format!("service_indication: {NOT_A_NAME}")) }
}

fn layout(source: LayoutSource) -> Result<Layout, String> {
    let shape = source.shape.ok_or("shape: it is missing")?;
    let root = source.root.filter(|root| is_name(root)).ok_or(format!("root: {NOT_A_NAME}"))?;
    let has_rows = matches!(shape, Shape::Rows | Shape::Properties);
    if source.row.as_deref().map_or(has_rows, |row| !is_name(row)) {
        return Err(format!("row: {NOT_A_NAME}"));
    }
    let fields = each(source.fields, field).map_err(within("fields"))?;
    if let Some(field) = fields.iter().find(|field| field.is_list) {
        return Err(format!("fields.{}.list: a row's field has one value", field.name));
    }
    let layout = Layout { shape, root, version: source.version, row: source.row, fields };
    let is_pair = layout.fields.len() == 2 && layout.field(Layout::VALUE).is_ok();
    let in_root =
        layout.row.as_ref().map_or(layout.field("version").is_ok(), |row| row.eq_ignore_ascii_case("version"));
    if has_rows && layout.name_field().is_none() {
        Err("fields: one must be called \"name\"".into())
    } else if shape == Shape::Properties && !is_pair {
        Err("fields: properties have \"name\" and \"value\", and no other".into())
    } else if layout.version.is_some() && in_root {
        Err("version: a row or field has that name too".into())
    } else {
        Ok(layout)
    }
}

fn field(name: String, source: FieldSource) -> Result<FieldSpec, String> {
    let value_type = value_type(&source)?;
    for (attribute, value) in [("default", &source.default), ("reset", &source.reset)] {
        if value.as_ref().is_some_and(|value| value_type.check(value).is_err()) {
            return Err(format!("{attribute}: the field can't hold that value"));
        }
    }
    let is_list = source.list.unwrap_or(false);
    if matches!(value_type, ValueType::Reference(_)) && (is_list || source.default.is_some()) {
        return Err("type: a reference is no list, and has no default".into());
    }
    Ok(FieldSpec {
        stored: stored_name(&name, source.tag),
        name,
        value_type,
        is_list,
        is_required: source.required.unwrap_or(false),
        is_updatable: source.updatable.unwrap_or(true),
        default: source.default,
        reset: source.reset,
        applies_to: source.applies_to.unwrap_or(vec![ProfileKind::Policy]),
    })
}

fn value_type(source: &FieldSource) -> Result<ValueType, String> {
    let name = source.value_type.unwrap_or(TypeName::Text);
    let range = source.min.unwrap_or(i64::MIN)..=source.max.unwrap_or(i64::MAX);
    if range.is_empty() {
        return Err("min: it is above max".into());
    } else if (name == TypeName::Choice) == source.values.as_ref().is_none_or(Vec::is_empty) {
        return Err("values: a choice needs them, and no other type has them".into());
    }
    Ok(match name {
        TypeName::Text => ValueType::Text(range),
        TypeName::Ascii => ValueType::Ascii(range),
        TypeName::Digits => ValueType::Digits(range),
        TypeName::Hex => ValueType::Hex(range),
        TypeName::Integer => ValueType::Integer(range),
        _ if source.min.or(source.max).is_some() => return Err("type: this one has no min or max".into()),
        TypeName::Timestamp => ValueType::Timestamp,
        TypeName::Choice => ValueType::Choice(source.values.clone().unwrap_or_default()),
        TypeName::Grn => ValueType::Reference(EntityKind::Grn),
        TypeName::Sprn => ValueType::Reference(EntityKind::Sprn),
    })
}

fn each<S, T>(sources: IndexMap<String, S>, build: impl Fn(String, S) -> Result<T, String>) -> Result<Vec<T>, String> {
    let one = |(name, source): (String, S)| match is_name(&name) {
        true => build(name.clone(), source).map_err(within(&name)),
        false => Err(format!("{name:?}: {NOT_A_NAME}")),
    };
    sources.into_iter().map(one).collect()
}

const NOT_A_NAME: &str = "a name is needed, of up to 64 letters, digits, `_`, `-` and `.`, that starts with a letter";

/// Names become XML elements.
fn is_name(name: &str) -> bool {
    name.len() <= 64
        && name.starts_with(|first: char| first.is_ascii_alphabetic())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-.".contains(&byte))
}

fn stored_name(name: &str, tag: Option<u8>) -> Name {
    tag.map_or_else(|| Name::Custom(name.to_owned()), Name::Tagged)
}

fn shape(document: &DocumentSpec) -> Option<Shape> {
    document.layout.as_ref().map(|layout| layout.shape)
}

fn first_repeated<'a>(mut names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let mut seen = std::collections::HashSet::new();
    names.find(|name| !seen.insert(name.to_ascii_lowercase()))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::subscribers::records::SPLIT;

    fn error(extension: &str) -> String {
        Schema::new(extension, &[]).unwrap_err().to_string()
    }

    #[test]
    fn the_printed_schema_is_an_extension_that_changes_nothing() {
        let (plain, extended) = (Schema::new("", &[]).unwrap(), Schema::new(BUILT_IN_SCHEMA, &[]).unwrap());
        assert_eq!(format!("{plain:?}"), format!("{extended:?}"));
        assert_eq!(plain.subscriber.field("Split").unwrap().stored, SPLIT);
    }

    #[test]
    fn built_in_tags_are_distinct() {
        let source: Source = toml::from_str(BUILT_IN_SCHEMA).unwrap();
        let of_profile = |profile: &ProfileSource| -> Vec<_> {
            let documents = profile.documents.values().map(|document| document.tag);
            profile.fields.values().map(|field| field.tag).chain(documents).collect()
        };
        let of_layouts = source.layouts.values().flat_map(|layout| layout.fields.values().map(|field| field.tag));
        for mut tags in [of_profile(&source.subscriber), of_profile(&source.pool), of_layouts.collect()] {
            tags.sort();
            assert!(tags.iter().zip(1..).all(|(tag, wanted)| *tag == Some(wanted)), "{tags:?}");
        }
    }

    #[test]
    fn an_extension_changes_adds_and_reorders() {
        let schema = Schema::new("[pool.fields]\ntier = { max = 3 }\nColour = {}\nBillingDay = {}", &[]).unwrap();
        let names: Vec<_> = schema.pool.fields.iter().map(|field| field.name.as_str()).collect();
        assert_eq!((&names[..3], names.last()), (&["Tier", "BillingType", "Colour"][..], Some(&"BillingDay")));
        assert!(schema.pool.field("Tier").unwrap().value_type.check("long").is_err());
        assert_eq!(schema.pool.field("BillingDay").unwrap().default.as_deref(), Some("0"));
    }

    #[test]
    fn a_fault_is_named_by_its_path() {
        for (extension, path) in [
            ("subscriber.fields.Colour = { tag = 99 }", "subscriber.fields.Colour.tag:"),
            ("subscriber.fields.Colour = { colour = 1 }", "colour"),
            ("subscriber.fields.imsi = {}", "subscriber.imsi:"),
            ("subscriber.fields.Quota = {}", "subscriber.Quota:"),
            ("subscriber.fields.GRNID = { type = 'text' }", "subscriber.fields.GRNID.type:"),
            ("pool.fields.Route = { type = 'grn' }", "pool.fields.Route.type:"),
            ("pool.fields.'a<b' = {}", "pool.fields.\"a<b\":"),
            ("pool.fields = { A = {}, a = {} }", "pool.fields.a:"),
            ("pool.fields.A = { type = 'integer', default = 'x' }", "pool.fields.A.default:"),
            ("pool.fields.A = { type = 'choice' }", "pool.fields.A.values:"),
            ("pool.fields.A = { min = 2, max = 1 }", "pool.fields.A.min:"),
            ("pool.documents.PoolQuota = { layout = 'state' }", "pool.documents.PoolQuota.layout:"),
            ("pool.documents.A = { layout = 'none' }", "pool.documents.A.layout:"),
            ("pool.documents.A = { entity = 'quotaentity' }", "\"quotaentity\""),
            ("pool.service_indication = 'a<b'", "pool.service_indication:"),
            ("pool.documents.A = { service_indication = 'CamiantUserData' }", "\"CamiantUserData\""),
            ("subscriber.documents.destinationData.service_indication = 'A'", "destinationData.service_indication:"),
            ("layouts.a = { shape = 'rows', root = 'a', row = 'b' }", "layouts.a.fields:"),
            ("layouts.state.fields.more = {}", "layouts.state.fields:"),
        ] {
            assert!(error(extension).contains(path), "{extension}: {}", error(extension));
        }
    }
}
