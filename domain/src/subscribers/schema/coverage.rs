//! Checking that a schema defines everything that a stored record holds.
//!
//! A server checks its data as it starts. In a cluster, more arrives from nodes that may have another schema, so each
//! record is also checked as it is used.

use std::fmt;

use super::{Layout, ProfileHolder, Schema};
use crate::subscribers::records::view::{FieldsView, NameView, ValueView};
use crate::subscribers::records::{Fields, Value};
use crate::subscribers::{Entity, SubscriberError};

/// A part of a record that the schema does not define.
pub(in crate::subscribers) enum Orphan<'a> {
    Field(ProfileHolder, NameView<'a>),
    Document(ProfileHolder, NameView<'a>),
    /// It is stored as text, and the schema wants rows.
    NotOpaque(ProfileHolder, &'a str),
    /// It is stored as rows, and the schema has no layout for it.
    NoLayout(ProfileHolder, &'a str),
    RowField {
        document: &'a str,
        field: NameView<'a>,
    },
}

/// What a value is, whether it has been decoded or is read in place.
enum Stored<Names> {
    Text,
    Entity,
    /// With the names in all its rows.
    Rows(Names),
    Verbatim,
}

impl Schema {
    /// Refuses a profile that would be shown with a part missing.
    #[inline]
    pub(in crate::subscribers) fn check_covers(
        &self,
        holder: ProfileHolder,
        fields: &Fields,
    ) -> Result<(), SubscriberError> {
        if !fields.is_custom() {
            return Ok(());
        }
        refuse_any(|report| {
            for (name, value) in &fields.0 {
                let stored = match value {
                    Value::Text(_) => Stored::Text,
                    Value::Entity(_) => Stored::Entity,
                    Value::Rows(rows) => Stored::Rows(rows.iter().flat_map(|row| &row.0).map(|(name, _)| name.into())),
                    Value::Verbatim(_) => Stored::Verbatim,
                };
                self.orphans_of_item(holder, name.into(), stored, report);
            }
        })
    }

    /// Like [`Self::check_covers`], for a profile that is read in place.
    #[inline]
    pub(in crate::subscribers) fn check_covers_view(
        &self,
        holder: ProfileHolder,
        view: FieldsView<'_>,
    ) -> Result<(), SubscriberError> {
        refuse_any(|report| self.orphans_of_profile(holder, view, report))
    }

    pub(in crate::subscribers) fn check_covers_entity(&self, entity: &Entity) -> Result<(), SubscriberError> {
        refuse_any(|report| self.orphans_of_entity(entity, report))
    }

    #[inline]
    pub(in crate::subscribers) fn orphans_of_profile(
        &self,
        holder: ProfileHolder,
        view: FieldsView<'_>,
        report: Report<'_>,
    ) {
        if !view.is_custom() {
            return;
        }
        for (name, value) in view.items() {
            let stored = match value {
                ValueView::Text(_) => Stored::Text,
                ValueView::Entity(_) => Stored::Entity,
                ValueView::Rows(rows) => Stored::Rows(rows.rows().flat_map(|row| row.cells()).map(|(name, _)| name)),
                ValueView::Verbatim(_) => Stored::Verbatim,
            };
            self.orphans_of_item(holder, name, stored, report);
        }
    }

    pub(in crate::subscribers) fn orphans_of_entity(&self, entity: &Entity, report: Report<'_>) {
        let layout = self.entity_layout(entity.name.kind);
        orphans_of_rows(&layout.root, layout, entity.row.0.iter().map(|(name, _)| name.into()), report);
    }

    fn orphans_of_item<'n>(
        &self,
        holder: ProfileHolder,
        name: NameView<'_>,
        stored: Stored<impl Iterator<Item = NameView<'n>>>,
        report: Report<'_>,
    ) {
        let spec = self.profile(holder);
        match (stored, spec.documents.iter().find(|document| name.is(&document.stored))) {
            // Only built-in names refer to entities, and no schema can take those away.
            (Stored::Entity, _) => {}
            (Stored::Text, _) if spec.fields.iter().any(|field| name.is(&field.stored)) => {}
            (Stored::Text, _) => report(Orphan::Field(holder, name)),
            (_, None) => report(Orphan::Document(holder, name)),
            (Stored::Verbatim, Some(document)) if document.is_opaque => {}
            (Stored::Verbatim, Some(document)) => report(Orphan::NotOpaque(holder, &document.name)),
            (Stored::Rows(names), Some(document)) => match &document.layout {
                Some(layout) => orphans_of_rows(&document.name, layout, names, report),
                None => report(Orphan::NoLayout(holder, &document.name)),
            },
        }
    }
}

type Report<'r> = &'r mut dyn FnMut(Orphan<'_>);

#[inline]
fn refuse_any(search: impl FnOnce(Report<'_>)) -> Result<(), SubscriberError> {
    let mut result = Ok(());
    search(&mut |_| result = Err(SubscriberError::BeyondSchema));
    result
}

fn orphans_of_rows<'n>(document: &str, layout: &Layout, names: impl Iterator<Item = NameView<'n>>, report: Report<'_>) {
    for field in names.filter(|name| !layout.fields.iter().any(|field| name.is(&field.stored))) {
        report(Orphan::RowField { document, field });
    }
}

impl fmt::Display for Orphan<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let whose = |holder: &ProfileHolder| holder.name().to_ascii_lowercase();
        match self {
            Self::Field(holder, name) => write!(f, "the {} field {name} is not defined", whose(holder)),
            Self::Document(holder, name) => write!(f, "the {} document {name} is not defined", whose(holder)),
            Self::NotOpaque(holder, name) => write!(f, "the {} document {name} is no longer opaque", whose(holder)),
            Self::NoLayout(holder, name) => write!(f, "the {} document {name} has lost its layout", whose(holder)),
            Self::RowField { document, field } => write!(f, "the field {field} of {document} is not defined"),
        }
    }
}
