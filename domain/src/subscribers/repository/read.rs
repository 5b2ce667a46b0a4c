//! Reading a subscriber's or a pool's data in place.

use dialbook_engine::Txn;

use super::Service;
use crate::subscribers::key::KeyRepr;
use crate::subscribers::operations::pools;
use crate::subscribers::records::Membership;
use crate::subscribers::records::view::{
    EntityView, FieldsView, NameView, PoolView, RowsView, SequencesView, SubscriberView, ValueView,
};
use crate::subscribers::storage::subscribers;
use crate::subscribers::tables::{self, ENTITIES, GUEST_STATES, POOLS};
use crate::subscribers::{FieldSpec, Key, Layout, PoolId, ProfileHolder, Schema, Setup, SubscriberError};

pub struct Record<'t> {
    txn: &'t Txn<'t>,
    owner: Owner<'t>,
    fields: FieldsView<'t>,
    sequences: SequencesView<'t>,
}

enum Owner<'t> {
    Subscriber(SubscriberView<'t>),
    Pool(&'t PoolId),
}

pub struct Data<'t> {
    pub sequence: u16,
    pub body: Body<'t>,
}

pub enum Body<'t> {
    /// Read it with [`Record::for_each_field`].
    Profile,
    Rows(Rows<'t>),
    /// The text of an opaque document.
    Verbatim(&'t str),
}

pub struct Rows<'t> {
    pub layout: &'t Layout,
    stored: RowsView<'t>,
}

impl<'t> Rows<'t> {
    /// Each row's fields and values.
    pub fn cells(&self) -> impl Iterator<Item = impl Iterator<Item = (&'t FieldSpec, &'t str)> + Clone> {
        let fields = &self.layout.fields;
        let named = |(name, value): (NameView<'t>, _)| Some((fields.iter().find(|own| name.is(&own.stored))?, value));
        self.stored.rows().map(move |row| row.cells().filter_map(named))
    }
}

/// A subscriber's membership of a pool.
pub struct PoolMembership(Membership);

impl PoolMembership {
    /// The engine key that is written when the pool's data changes or, if the pool is hosted elsewhere, when its grant
    /// does.
    pub fn slot(&self, setup: &Setup) -> dialbook_engine::Key {
        let pool = &self.0.pool;
        if setup.is_hosted_elsewhere(pool) { GUEST_STATES.key(pool.as_str()) } else { super::pool_slot(pool) }
    }

    /// `None` until the pool's host has granted a permit for this member.
    pub fn into_pool(self, txn: &Txn<'_>, setup: &Setup) -> Option<PoolId> {
        pools::is_full_member(txn, setup, &self.0).then_some(self.0.pool)
    }
}

/// Finds the subscriber that the identities name. An unknown identity is ignored if the subscriber has no key of its
/// kind, because a policy server sends all that it knows and operators provision only some.
#[inline]
pub(super) fn identify<'t>(txn: &'t Txn<'_>, identities: &[Key]) -> Result<SubscriberView<'t>, SubscriberError> {
    let subscriber =
        identities.iter().find_map(|key| subscribers::view(txn, key)).ok_or(SubscriberError::KeyNotFound)?;
    let is_conflicting = |key: &Key| {
        !subscriber.keys().any(|own| own == *key)
            && (subscriber.keys().any(|own| own.kind == key.kind) || subscribers::is_taken(txn, key))
    };
    if identities.len() > 1 && identities.iter().any(is_conflicting) {
        Err(SubscriberError::KeysDisagree)
    } else {
        Ok(subscriber)
    }
}

impl<'t> Record<'t> {
    #[inline]
    pub fn of_subscriber(txn: &'t Txn<'_>, identities: &[Key]) -> Result<Self, SubscriberError> {
        let view = identify(txn, identities)?;
        Ok(Self { txn, fields: view.fields, sequences: view.sequences, owner: Owner::Subscriber(view) })
    }

    pub fn of_pool(txn: &'t Txn<'_>, id: &'t PoolId) -> Option<Self> {
        let PoolView { fields, sequences } = PoolView::of(POOLS.get(txn, id.as_str())?)?;
        Some(Self { txn, owner: Owner::Pool(id), fields, sequences })
    }

    /// The engine key that every change to this record writes.
    pub fn slot(&self) -> dialbook_engine::Key {
        match &self.owner {
            Owner::Subscriber(subscriber) => tables::slot(&subscriber.primary),
            Owner::Pool(id) => super::pool_slot(id),
        }
    }

    pub fn pool_membership(&self) -> Option<PoolMembership> {
        let Owner::Subscriber(subscriber) = &self.owner else { return None };
        subscriber.membership.map(|(id, join_seq)| PoolMembership(Membership { pool: PoolId(id.into()), join_seq }))
    }

    /// Must pass before any of its data is shown.
    #[inline]
    pub fn check_covered_by(&self, schema: &Schema) -> Result<(), SubscriberError> {
        let holder = if let Owner::Pool(_) = self.owner { ProfileHolder::Pool } else { ProfileHolder::Subscriber };
        schema.check_covers_view(holder, self.fields)
    }

    /// `service` must be one of its holder's.
    #[inline]
    pub fn data(&self, service: Service) -> Option<Data<'t>> {
        let body = match service.stored().map(|name| self.fields.get(name)) {
            None => Body::Profile,
            Some(Some(ValueView::Rows(stored))) => {
                Body::Rows(Rows { layout: service.document?.layout.as_deref()?, stored })
            }
            Some(Some(ValueView::Verbatim(text))) => Body::Verbatim(text),
            Some(_) => return None,
        };
        Some(Data { sequence: self.sequences.get(service.stored()), body })
    }

    /// Calls `show` with the name and value of each key, and then of each field. A list gets one call for each value.
    #[inline]
    pub fn for_each_field(&self, schema: &Schema, mut show: impl FnMut(&str, &str)) {
        let holder = match &self.owner {
            Owner::Subscriber(subscriber) => {
                subscriber.keys().for_each(|key| show_key(&key, &mut show));
                ProfileHolder::Subscriber
            }
            Owner::Pool(id) => {
                show(PoolId::NAME, id.as_str());
                ProfileHolder::Pool
            }
        };
        for (name, value) in self.fields.items() {
            let text = match value {
                ValueView::Text(text) => Some(text),
                ValueView::Entity(serial) => {
                    self.txn.get(ENTITIES.key(serial)).and_then(EntityView::of).map(|it| it.id)
                }
                ValueView::Rows(_) | ValueView::Verbatim(_) => continue,
            };
            if let Some((field, text)) = schema.profile(holder).fields.iter().find(|own| name.is(&own.stored)).zip(text)
            {
                show(&field.name, text);
            }
        }
    }
}

#[inline]
fn show_key(key: &Key, show: &mut impl FnMut(&str, &str)) {
    match &key.repr {
        KeyRepr::Text(text) => show(key.kind.name(), text),
        KeyRepr::Number(number) => {
            // The leading 1 keeps the zeros after it.
            let padded = 10u64.pow(number.len() as u32) + number.value();
            show(key.kind.name(), &itoa::Buffer::new().format(padded)[1..]);
        }
    }
}
