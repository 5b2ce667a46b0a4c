//! The `<rset>` of a reply: which part of an outcome a request asked for, and in what form.

use dialbook_domain::subscribers::{
    DocumentSpec, EntityKind, FieldSpec, Key, KeyKind, Layout, Outcome, Owner, PoolId, Profile, ProfileHolder, Row,
    Schema,
};

use super::{Style, members};
use crate::codecs::documents;
use crate::codecs::xml::Writer;

/// What a request's `inputType` says that it is about.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InputType {
    Plain,
    Mnp,
    Fabr,
    Entity(EntityKind),
}

#[derive(Debug)]
pub enum View {
    Nothing,
    Profile(&'static Schema, InputType),
    Fields(Vec<Wanted>),
    Rows(&'static Layout),
    RowFields(Vec<&'static FieldSpec>),
    /// The layout's two fields, and the names asked for.
    Properties([&'static FieldSpec; 2], Vec<String>),
    Members,
    /// The same, with a mark that stands for all of them.
    MarkedMembers(String),
    AllMembers {
        only: Option<KeyKind>,
        instance: Option<u64>,
        /// Stands for the members that are not in the outcome.
        mark: String,
    },
    PoolId,
    Entity(&'static Layout, Vec<EntityPart>),
}

#[derive(Debug)]
pub enum Wanted {
    Key(KeyKind),
    PoolId,
    Field(&'static FieldSpec),
    Document(&'static DocumentSpec),
}

#[derive(Debug)]
pub enum EntityPart {
    Id,
    Document,
}

/// One `<rv>`.
enum Cell {
    Null,
    Text(String),
    Document(String),
}

impl From<Option<String>> for Cell {
    fn from(text: Option<String>) -> Self {
        text.map_or(Self::Null, Self::Text)
    }
}

impl View {
    pub fn write(&self, xml: &mut Writer<'_>, outcome: &Outcome, style: Style) {
        match (self, outcome) {
            (Self::Nothing, _) => return,
            (_, Outcome::ManyMembers(pool)) => {
                return self.write(xml, &Outcome::Members(pool.members().collect()), style);
            }
            (Self::MarkedMembers(mark), _) if style.legacy_members => _ = xml.start("rset").text(mark),
            (Self::Members, Outcome::Members(members)) if members.is_empty() => return,
            (Self::Members, Outcome::Members(members)) if style.legacy_members => {
                xml.start("rset");
                members.iter().for_each(|keys| members::write_legacy_row(xml, keys));
            }
            (Self::Profile(schema, input_type), Outcome::Profile(profile)) => {
                xml.start("rset").start("row").start("rv");
                xml.document_in_cdata(|xml| write_profile(xml, schema, *input_type, profile)).end("rv").end("row");
            }
            _ => {
                xml.start("rset");
                self.rows(outcome).iter().for_each(|cells| write_row(xml, cells));
            }
        }
        xml.end("rset");
    }

    fn rows(&self, outcome: &Outcome) -> Vec<Vec<Cell>> {
        let document =
            |layout, row| Cell::Document(documents::declared(|xml| documents::write_rows(xml, layout, [row])));
        vec![match (self, outcome) {
            (Self::Fields(wanted), Outcome::Profile(profile)) => {
                wanted.iter().flat_map(|one| one.cells(profile)).collect()
            }
            (Self::Rows(_), Outcome::Rows(rows)) if rows.is_empty() => vec![Cell::Null],
            (Self::Rows(layout), Outcome::Rows(rows)) => {
                return rows.iter().map(|row| vec![document(layout, row)]).collect();
            }
            (Self::RowFields(fields), Outcome::Rows(rows)) if rows.is_empty() => {
                fields.iter().map(|_| Cell::Null).collect()
            }
            (Self::RowFields(fields), Outcome::Rows(rows)) => {
                let cells = |row| fields.iter().map(|field| field.value_in(row).map(str::to_owned).into()).collect();
                return rows.iter().map(cells).collect();
            }
            (Self::Properties(pair, names), Outcome::Rows(rows)) => {
                names.iter().map(|name| property(*pair, rows, name)).collect()
            }
            (Self::Members, Outcome::Members(all)) => vec![Cell::Document(members::document(all, None, None, ""))],
            (Self::MarkedMembers(mark), _) => vec![Cell::Document(members::document(&[], None, None, mark))],
            (Self::AllMembers { only, instance, mark }, Outcome::Members(all)) => {
                vec![Cell::Document(members::document(all, *only, *instance, mark))]
            }
            (Self::PoolId, Outcome::Pool(pool)) => vec![Cell::Text(pool.as_str().to_owned())],
            (Self::Entity(layout, parts), Outcome::Entity(entity)) => {
                let cell = |part: &EntityPart| match part {
                    EntityPart::Id => Cell::Text(entity.name.id.clone()),
                    EntityPart::Document => document(layout, &entity.row),
                };
                parts.iter().map(cell).collect()
            }
            _ => unreachable!("a view is made together with its command"),
        }]
    }
}

impl Wanted {
    /// One, but two for the key of a range.
    fn cells(&self, profile: &Profile) -> Vec<Cell> {
        vec![match (self, &profile.owner) {
            (Self::Key(kind), Owner::Range(bounds)) if bounds[0].kind() == *kind => {
                return keys_of(bounds, *kind).map(Cell::Text).collect();
            }
            (Self::Key(kind), owner) => joined(keys_of(owner.keys(), *kind)).into(),
            (Self::PoolId, Owner::Pool(pool)) => Cell::Text(pool.as_str().to_owned()),
            (Self::PoolId, _) => Cell::Null,
            (Self::Field(field), _) => joined(profile.values(&field.name)).into(),
            (Self::Document(document), _) => match profile.document(&document.name) {
                Some(content) => Cell::Document(documents::text(document, content)),
                None => Cell::Null,
            },
        }]
    }
}

fn property([name_field, value_field]: [&FieldSpec; 2], rows: &[Row], name: &str) -> Cell {
    let named = rows.iter().filter(|row| name_field.value_in(row).is_some_and(|own| own.eq_ignore_ascii_case(name)));
    joined(named.map(|row| value_field.value_in(row).unwrap_or_default())).into()
}

/// An MNP or FABR profile is followed by what it refers to.
fn write_profile(xml: &mut Writer<'_>, schema: &Schema, input_type: InputType, profile: &Profile) {
    let root = if profile.owner.holder() == ProfileHolder::Pool { "pool" } else { "subscriber" };
    xml.start(root);
    let mut field = |name: &str, value: &str| _ = xml.start("field").attribute("name", name).text(value).end("field");
    if let Owner::Pool(pool) = &profile.owner {
        field(PoolId::NAME, pool.as_str());
    }
    profile.owner.keys().iter().for_each(|key| key.with_text(|text| field(key.kind().name(), text)));
    let shown = profile.fields.iter().filter(|(spec, _)| input_type != InputType::Mnp || spec.refers_to().is_none());
    shown.for_each(|(spec, value)| field(&spec.name, value));
    xml.end(root);

    let kinds: &[_] = match input_type {
        InputType::Mnp => &[EntityKind::Grn, EntityKind::Sprn],
        InputType::Fabr => &[EntityKind::Destination],
        InputType::Plain | InputType::Entity(_) => &[],
    };
    for entity in kinds.iter().flat_map(|kind| profile.entities.iter().filter(move |own| own.name.kind == *kind)) {
        documents::write_rows(xml, schema.entity_layout(entity.name.kind), [&entity.row]);
    }
    let enum_data =
        profile.documents.iter().find(|(document, _)| input_type == InputType::Mnp && document.name == "Enum");
    if let Some((document, content)) = enum_data {
        xml.raw(documents::undeclared(&documents::text(document, content)));
    }
}

fn write_row(xml: &mut Writer<'_>, cells: &[Cell]) {
    xml.start("row");
    for cell in cells {
        xml.start("rv");
        match cell {
            Cell::Null => xml.attribute("null", "y"),
            Cell::Text(text) => xml.text(text),
            Cell::Document(text) => xml.cdata(text),
        };
        xml.end("rv");
    }
    xml.end("row");
}

pub fn keys_of(keys: &[Key], kind: KeyKind) -> impl Iterator<Item = String> {
    keys.iter().filter(move |key| key.kind() == kind).map(Key::to_string)
}

/// The values with commas between them, unless there are none.
pub fn joined(mut values: impl Iterator<Item = impl AsRef<str>>) -> Option<String> {
    let first = values.next()?.as_ref().to_owned();
    Some(values.fold(first, |all, value| all + "," + value.as_ref()))
}
