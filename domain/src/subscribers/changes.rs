//! What a request does to keys, fields and documents. Each value is checked against the schema as it is added.

use super::records::Value;
use super::{Content, DocumentSpec, EntityName, FieldSpec, Key, KeyKind, Layout, Name, SubscriberError};

/// The most values that a profile may have, counting each of a list's.
pub const MAX_VALUES: usize = 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change<V> {
    /// For a list, repeating this gives all its values. For any other field, the last one wins.
    Set(V),
    Delete,
    AddToList(V),
    RemoveFromList(V),
}

impl<V> Change<V> {
    fn value(&self) -> Option<&V> {
        match self {
            Self::Set(value) | Self::AddToList(value) | Self::RemoveFromList(value) => Some(value),
            Self::Delete => None,
        }
    }

    fn try_map<W>(&self, convert: impl FnOnce(&V) -> Result<W, SubscriberError>) -> Result<Change<W>, SubscriberError> {
        Ok(match self {
            Self::Set(value) => Change::Set(convert(value)?),
            Self::Delete => Change::Delete,
            Self::AddToList(value) => Change::AddToList(convert(value)?),
            Self::RemoveFromList(value) => Change::RemoveFromList(convert(value)?),
        })
    }

    fn is_list_operation(&self) -> bool {
        matches!(self, Self::AddToList(_) | Self::RemoveFromList(_))
    }
}

impl Change<&str> {
    /// One change for each value between commas.
    fn split(self, is_list: bool) -> impl Iterator<Item = Self> {
        let parts = self.value().copied().unwrap_or_default().split(move |character| is_list && character == ',');
        parts.filter_map(move |part| self.try_map(|_| Ok(part)).ok())
    }
}

/// Changes to a list of (field, value) pairs, in which a field occurs once for each of its values.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Edits<F, V> {
    list: Vec<(F, Change<V>)>,
    /// A single-valued field was set twice, which only an update may do.
    pub has_repeat: bool,
}

impl<F, V> Default for Edits<F, V> {
    fn default() -> Self {
        Self { list: Vec::new(), has_repeat: false }
    }
}

impl<F: Clone + PartialEq, V: Clone + PartialEq> Edits<F, V> {
    #[inline]
    fn push(&mut self, field: F, change: Change<V>, is_list: bool) -> Result<(), SubscriberError> {
        let mut earlier = self.list.iter().filter(|(own, _)| *own == field);
        if change.is_list_operation() && !is_list {
            return Err(SubscriberError::NotAList);
        } else if earlier.any(|(_, other)| other.is_list_operation() != change.is_list_operation()) {
            return Err(SubscriberError::Incomplete);
        } else if self.list.len() == MAX_VALUES {
            return Err(SubscriberError::WrongCount);
        }
        if !is_list && matches!(change, Change::Set(_)) {
            let overridden = self.list.extract_if(.., |(own, other)| *own == field && matches!(other, Change::Set(_)));
            self.has_repeat |= overridden.count() > 0;
        }
        self.list.push((field, change));
        Ok(())
    }

    pub fn is_empty(&self) -> bool {
        self.list.is_empty()
    }

    pub fn only_removes(&self) -> bool {
        self.list.iter().all(|(_, change)| matches!(change, Change::Delete | Change::RemoveFromList(_)))
    }

    /// Every value that is named, whatever is done with it.
    pub fn values(&self) -> impl Iterator<Item = &V> {
        self.list.iter().filter_map(|(_, change)| change.value())
    }

    /// The fields that are set, each with a value.
    pub fn sets(&self) -> impl Iterator<Item = (&F, &V)> {
        self.list.iter().filter_map(|(field, change)| match change {
            Change::Set(value) => Some((field, value)),
            _ => None,
        })
    }

    pub fn deleted(&self) -> impl Iterator<Item = &F> {
        self.list.iter().filter(|(_, change)| matches!(change, Change::Delete)).map(|(field, _)| field)
    }

    pub fn try_map<W>(
        &self,
        convert: impl Fn(&V) -> Result<W, SubscriberError>,
    ) -> Result<Edits<F, W>, SubscriberError> {
        let list = self.list.iter().map(|(field, change)| Ok((field.clone(), change.try_map(&convert)?)));
        Ok(Edits { list: list.collect::<Result<_, SubscriberError>>()?, has_repeat: self.has_repeat })
    }

    /// Sets, then deletes, then adds, then removes, in whatever order they were given.
    pub fn apply(&self, items: &mut Vec<(F, V)>) -> Result<(), SubscriberError> {
        self.apply_sets(items);
        self.deleted().for_each(|field| items.retain(|(own, _)| own != field));
        for (field, change) in &self.list {
            let Change::AddToList(value) = change else { continue };
            if items.iter().any(|(own_field, own)| own_field == field && own == value) {
                return Err(SubscriberError::ValueExists);
            }
            items.push((field.clone(), value.clone()));
        }
        for (field, change) in &self.list {
            let Change::RemoveFromList(value) = change else { continue };
            items.retain(|(own_field, own)| own_field != field || own != value);
        }
        Ok(())
    }

    /// A field keeps its position. A list is a set, so a value that is given twice is kept once.
    fn apply_sets(&self, items: &mut Vec<(F, V)>) {
        for (at, (field, value)) in self.sets().enumerate() {
            let item = (field.clone(), value.clone());
            if self.sets().take(at).all(|(earlier, _)| earlier != field) {
                let index = items.iter().position(|(own, _)| own == field).unwrap_or(items.len());
                items.retain(|(own, _)| own != field);
                items.insert(index, item);
            } else if !items.contains(&item) {
                items.push(item);
            }
        }
    }
}

/// Changes to a subscriber, range or pool.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    pub(super) keys: Edits<KeyKind, Key>,
    pub(super) values: Edits<Name, Value>,
    pub(super) references: Edits<Name, EntityName>,
    /// The changes include a field that can be set only at creation.
    pub(super) has_fixed_field: bool,
}

impl Changes {
    /// Commas separate several keys, except in an account id.
    #[inline]
    pub fn key(&mut self, kind: KeyKind, change: Change<&str>) -> Result<(), SubscriberError> {
        let mut parts = change.split(kind != KeyKind::AccountId);
        parts.try_for_each(|part| self.keys.push(kind, part.try_map(|text| kind.parse(kind.unpadded(text)))?, true))
    }

    /// Commas separate the values of a list.
    #[inline]
    pub fn field(&mut self, field: &FieldSpec, change: Change<&str>) -> Result<(), SubscriberError> {
        self.has_fixed_field |= !field.is_updatable;
        if change.is_list_operation() && !field.is_list {
            return Err(SubscriberError::NotAList);
        }
        change.split(field.is_list).try_for_each(|part| {
            let (name, part) =
                (field.stored.clone(), part.try_map(|text| field.value_type.check(text).map(|()| *text))?);
            match field.refers_to() {
                Some(kind) => self.references.push(name, part.try_map(|id| EntityName::parse(kind, id))?, false),
                None => self.values.push(name, part.try_map(|&text| Ok(Value::Text(text.into())))?, field.is_list),
            }
        })
    }

    /// Replaces a document, or with `None` deletes it.
    pub fn document(&mut self, document: &DocumentSpec, content: Option<Content>) -> Result<(), SubscriberError> {
        let name = &document.stored;
        match content {
            None => self.values.push(name.clone(), Change::Delete, false),
            Some(Content::Rows(rows)) => self.values.push(name.clone(), Change::Set(Value::Rows(rows)), false),
            Some(Content::Verbatim(text)) => self.values.push(name.clone(), Change::Set(Value::Verbatim(text)), false),
            Some(Content::Destinations(names)) if names.is_empty() => Err(SubscriberError::Incomplete),
            Some(Content::Destinations(names)) => {
                names.into_iter().try_for_each(|entity| self.references.push(name.clone(), Change::Set(entity), true))
            }
        }
    }

    pub fn is_empty(&self) -> bool {
        self.keys.is_empty() && self.values.is_empty() && self.references.is_empty()
    }

    pub(super) fn only_removes(&self) -> bool {
        self.keys.only_removes() && self.values.only_removes() && self.references.only_removes()
    }

    pub(super) fn has_repeat(&self) -> bool {
        self.values.has_repeat || self.references.has_repeat
    }

    pub(super) fn sets(&self, name: &Name) -> bool {
        self.values.sets().any(|(own, _)| own == name)
    }
}

/// Changes to the fields of one row, or to a document's properties.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RowChanges {
    pub(super) edits: Edits<Name, String>,
    pub(super) has_fixed_field: bool,
}

impl RowChanges {
    pub fn field(&mut self, field: &FieldSpec, change: Change<&str>) -> Result<(), SubscriberError> {
        self.has_fixed_field |= !field.is_updatable;
        self.push(field.stored.clone(), field, change)
    }

    pub fn property(&mut self, layout: &Layout, name: &str, change: Change<&str>) -> Result<(), SubscriberError> {
        if name.is_empty() {
            return Err(SubscriberError::Incomplete);
        }
        layout.field(Layout::NAME)?.value_type.check(name)?;
        self.push(Name::Custom(name.to_owned()), layout.field(Layout::VALUE)?, change)
    }

    pub fn is_empty(&self) -> bool {
        self.edits.is_empty()
    }

    fn push(&mut self, name: Name, field: &FieldSpec, change: Change<&str>) -> Result<(), SubscriberError> {
        self.edits.push(name, change.try_map(|&text| field.value_type.check(text).map(|()| text.into()))?, false)
    }
}
