//! A schema file as it is written, and laying one over another.

use indexmap::IndexMap;
use serde::Deserialize;

use super::{ProfileKind, Shape};

type Named<T> = IndexMap<String, T>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Source {
    pub subscriber: ProfileSource,
    pub pool: ProfileSource,
    pub layouts: Named<LayoutSource>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct ProfileSource {
    pub service_indication: Option<String>,
    pub fields: Named<FieldSource>,
    pub documents: Named<DocumentSource>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct FieldSource {
    pub tag: Option<u8>,
    #[serde(rename = "type")]
    pub value_type: Option<TypeName>,
    pub min: Option<i64>,
    pub max: Option<i64>,
    pub values: Option<Vec<String>>,
    pub list: Option<bool>,
    pub required: Option<bool>,
    pub updatable: Option<bool>,
    pub default: Option<String>,
    pub reset: Option<String>,
    pub applies_to: Option<Vec<ProfileKind>>,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum TypeName {
    Text,
    Ascii,
    Digits,
    Hex,
    Integer,
    Timestamp,
    Choice,
    Grn,
    Sprn,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct DocumentSource {
    pub tag: Option<u8>,
    pub layout: Option<String>,
    pub entity: Option<String>,
    pub service_indication: Option<String>,
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct LayoutSource {
    pub shape: Option<Shape>,
    pub root: Option<String>,
    pub version: Option<String>,
    pub row: Option<String>,
    pub fields: Named<FieldSource>,
}

/// An entry that an operator's file can change. An error starts with the path of the attribute at fault.
pub(super) trait Overlay: Default {
    /// Takes the attributes that `over` gives. If `self` is not built in, it is empty.
    fn overlay(&mut self, over: Self, is_built_in: bool) -> Result<(), String>;
}

impl Overlay for Source {
    fn overlay(&mut self, over: Self, _: bool) -> Result<(), String> {
        self.subscriber.overlay(over.subscriber, true).map_err(within("subscriber"))?;
        self.pool.overlay(over.pool, true).map_err(within("pool"))?;
        overlay_each(&mut self.layouts, over.layouts).map_err(within("layouts"))
    }
}

impl Overlay for ProfileSource {
    fn overlay(&mut self, over: Self, _: bool) -> Result<(), String> {
        self.service_indication = over.service_indication.or(self.service_indication.take());
        overlay_each(&mut self.fields, over.fields).map_err(within("fields"))?;
        overlay_each(&mut self.documents, over.documents).map_err(within("documents"))
    }
}

impl Overlay for FieldSource {
    fn overlay(&mut self, over: Self, _: bool) -> Result<(), String> {
        keep_tag(self.tag, over.tag)?;
        // References are stored as the entity's number, and all else as text.
        if [self.value_type, over.value_type].iter().any(|name| matches!(name, Some(TypeName::Grn | TypeName::Sprn))) {
            fix("type", &mut self.value_type, over.value_type, true)?;
        }
        if over.value_type.is_some() && over.value_type != self.value_type {
            (self.value_type, self.min, self.max, self.values) = (over.value_type, None, None, None);
        }
        self.min = over.min.or(self.min);
        self.max = over.max.or(self.max);
        self.values = over.values.or(self.values.take());
        self.list = over.list.or(self.list);
        self.required = over.required.or(self.required);
        self.updatable = over.updatable.or(self.updatable);
        self.default = over.default.or(self.default.take());
        self.reset = over.reset.or(self.reset.take());
        self.applies_to = over.applies_to.or(self.applies_to.take());
        Ok(())
    }
}

impl Overlay for DocumentSource {
    fn overlay(&mut self, over: Self, is_built_in: bool) -> Result<(), String> {
        keep_tag(self.tag, over.tag)?;
        self.service_indication = over.service_indication.or(self.service_indication.take());
        fix("layout", &mut self.layout, over.layout, is_built_in)?;
        fix("entity", &mut self.entity, over.entity, is_built_in)
    }
}

impl Overlay for LayoutSource {
    fn overlay(&mut self, over: Self, is_built_in: bool) -> Result<(), String> {
        fix("shape", &mut self.shape, over.shape, is_built_in)?;
        fix("root", &mut self.root, over.root, is_built_in)?;
        fix("version", &mut self.version, over.version, is_built_in)?;
        fix("row", &mut self.row, over.row, is_built_in)?;
        overlay_each(&mut self.fields, over.fields).map_err(within("fields"))
    }
}

/// Merges `over` into `base`. The entries that `over` names keep its order: they fill the positions that those entries
/// had in `base`, and the rest are appended.
fn overlay_each<T: Overlay>(base: &mut Named<T>, over: Named<T>) -> Result<(), String> {
    let mut entries: Vec<Option<(String, T)>> = std::mem::take(base).into_iter().map(Some).collect();
    let mut named: Vec<(String, T)> = Vec::new();
    for (name, given) in over {
        if named.iter().any(|(earlier, _)| earlier.eq_ignore_ascii_case(&name)) {
            return Err(format!("{name}: it is there twice, as letter case does not count"));
        }
        let old = entries.iter_mut().find_map(|entry| entry.take_if(|(old, _)| old.eq_ignore_ascii_case(&name)));
        let is_built_in = old.is_some();
        let (name, mut entry) = old.unwrap_or((name, T::default()));
        entry.overlay(given, is_built_in).map_err(within(&name))?;
        named.push((name, entry));
    }
    let mut named = named.into_iter();
    base.extend(entries.into_iter().filter_map(|entry| entry.or_else(|| named.next())));
    base.extend(named);
    Ok(())
}

fn keep_tag(own: Option<u8>, given: Option<u8>) -> Result<(), String> {
    match given {
        Some(_) if given != own => {
            Err("tag: only built-in names have tags, and those never change; leave it out".into())
        }
        _ => Ok(()),
    }
}

/// Sets an attribute that stored data depends on.
fn fix<T: PartialEq>(attribute: &str, own: &mut Option<T>, given: Option<T>, is_fixed: bool) -> Result<(), String> {
    match given {
        Some(_) if is_fixed && given != *own => return Err(format!("{attribute}: it must stay as it is built in")),
        Some(_) => *own = given,
        None => {}
    }
    Ok(())
}

pub(super) fn within(parent: &str) -> impl Fn(String) -> String {
    move |error| format!("{parent}.{error}")
}
