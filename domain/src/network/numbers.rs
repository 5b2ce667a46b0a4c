//! Where calls to a number go.

use dialbook_engine::{KeySet, Txn};

use super::{Directory, EnumEntity};
use crate::portability::signalling as portability;
use crate::subscribers::signalling::{self as subscribers, Routing};
use crate::{Digits, Span};

pub enum Route<'t> {
    Entity(EnumEntity<'t>),
    /// A known number, with its routing number if it has one.
    Telephone(Option<Digits>),
    /// Not a known number, but a prefix of at least one.
    Prefix,
    Unknown,
}

impl Directory {
    /// Declares the keys that [`route`](Self::route) reads first. `number` is decimal.
    #[inline]
    pub fn declare_number_keys(number: Digits, key_set: &mut KeySet) {
        portability::dn_slot(number).into_iter().for_each(|key| key_set.read(key));
        key_set.read(subscribers::msisdn_slot(number));
    }

    /// A number's own records take precedence over the blocks that contain it. But a record without routing data, such
    /// as a policy profile, does not hide its range's Enum entity.
    #[inline]
    pub fn route<'t>(&'t self, txn: &'t Txn<'_>, number: Digits) -> Route<'t> {
        let subscriber = self.0.single(txn, number);
        if let Some(Routing { entity: Some(entity), .. }) = subscriber {
            return Route::Entity(entity);
        }
        let single = either(portability::single(txn, number), subscriber.map(|own| own.rn));
        if let Some(rn @ Some(_)) = single {
            return Route::Telephone(rn);
        }
        let range = self.0.range(txn, number);
        if let Some(Routing { entity: Some(entity), .. }) = range {
            return Route::Entity(entity);
        }
        match single.or_else(|| either(portability::block(txn, number), range.map(|own| own.rn))) {
            Some(rn) => Route::Telephone(rn),
            None if starts_a_number(txn, number) => Route::Prefix,
            None => Route::Unknown,
        }
    }
}

/// Returns the first routing number. Each argument is `None` if its registry does not know the number.
#[inline]
fn either(one: Option<Option<Digits>>, other: Option<Option<Digits>>) -> Option<Option<Digits>> {
    one.or(other).map(|_| one.flatten().or(other.flatten()))
}

/// Checks blocks first, because they are at hand, and other shards may have to be asked for single numbers.
fn starts_a_number(txn: &Txn<'_>, prefix: Digits) -> bool {
    let dns = || extensions(prefix.len(), prefix.value(), 16);
    let msisdns = || extensions(prefix.len(), subscribers::decimal(prefix).value(), 10);
    let has_any = |table, span: Span| txn.any_in(table, span.first().to_bits()..=span.last().to_bits());
    dns().any(|span| has_any(portability::BLOCKS, span))
        || msisdns().any(|span| subscribers::has_range_in(txn, span))
        || dns().any(|span| has_any(portability::SINGLES, span))
        || msisdns().any(|span| has_any(subscribers::SINGLES, span))
}

/// For each greater length in turn, the numbers that start with `value`, whose digits are in this radix.
fn extensions(length: usize, value: u64, radix: u64) -> impl Iterator<Item = Span> {
    (1..=Digits::MAX_LEN - length).filter_map(move |more| {
        let scale = radix.pow(more as u32);
        Span::new(Digits::new(length + more, value * scale)?, Digits::new(length + more, (value + 1) * scale - 1)?)
    })
}
