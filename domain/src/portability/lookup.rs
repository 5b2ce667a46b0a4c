//! Point reads, which return at most one row and run like any other transaction.

use dialbook_engine::{KeySet, Procedure, Txn};
use dialbook_index::ranges::RangeMap;

use super::operations::entities;
use super::search::Filter;
use super::tables::{dn_key, imei_key, imsi_key};
use super::{DnRecord, PackedFields, PortabilityError, Row, Settings};
use crate::codec::{Codec, Records};
use crate::stored_ranges::StoredRanges;
use crate::{Dn, Imei, Imsi, Number};

/// Whether a number is wanted as a record of its own, or as part of a block.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MatchKind {
    Single,
    Block,
}

/// A number's own record takes precedence over the block that contains it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Lookup {
    /// The filter is boxed because it is large and seldom present.
    Dn {
        dn: Dn,
        only: Option<MatchKind>,
        filter: Option<Box<Filter>>,
    },
    Imsi(Imsi),
    Imei(Imei),
}

impl Procedure for Lookup {
    type Context = Settings;
    type Output = Option<Row>;
    type Error = PortabilityError;

    #[inline]
    fn declare_keys(&self, _: &Settings, key_set: &mut KeySet) {
        key_set.read(match *self {
            Self::Dn { dn, .. } => dn_key(dn),
            Self::Imsi(imsi) => imsi_key(imsi),
            Self::Imei(imei) => imei_key(imei),
        });
    }

    #[inline]
    fn run(&self, _: &Settings, txn: &mut Txn<'_>) -> Result<Option<Row>, PortabilityError> {
        Ok(match *self {
            Self::Dn { dn, only, filter: None } => find_dn(txn, dn, only),
            Self::Dn { dn, only, filter: Some(ref filter) } => {
                filter.fields.values().entities().try_for_each(|entity| entities::require(txn, entity))?;
                find_dn(txn, dn, only).filter(|row| filter.passes(row))
            }
            Self::Imsi(imsi) => txn.load(imsi_key(imsi)).map(|record| Row::Imsi(imsi, record)),
            Self::Imei(imei) => txn.load(imei_key(imei)).map(|record| Row::Imei(imei, record)).or_else(|| {
                StoredRanges::of(txn).covering(imei.digits()).map(|block| Row::ImeiBlock(block.span, block.value))
            }),
        })
    }
}

/// What a lookup finds, in the form that is quickest to reply with.
pub enum Found {
    PackedDn(Dn, PackedFields),
    Row(Option<Row>),
}

impl Lookup {
    /// As [`run`](Procedure::run), but a DN's short record is not decoded.
    #[inline(always)]
    pub fn find(&self, settings: &Settings, txn: &mut Txn<'_>) -> Result<Found, PortabilityError> {
        let Self::Dn { dn, only: only @ (None | Some(MatchKind::Single)), filter: None } = *self else {
            return self.run(settings, txn).map(Found::Row);
        };
        let Some(stored) = txn.get(dn_key(dn)) else { return Ok(Found::Row(find_block(txn, dn, only))) };
        Ok(match PackedFields::of_stored(stored) {
            Some(fields) => Found::PackedDn(dn, fields),
            None => Found::Row(Some(Row::Dn(dn, DnRecord::from_stored(stored)))),
        })
    }
}

#[inline]
fn find_dn(txn: &mut Txn<'_>, dn: Dn, only: Option<MatchKind>) -> Option<Row> {
    if only != Some(MatchKind::Block)
        && let Some(record) = txn.load(dn_key(dn))
    {
        return Some(Row::Dn(dn, record));
    }
    find_block(txn, dn, only)
}

fn find_block(txn: &mut Txn<'_>, dn: Dn, only: Option<MatchKind>) -> Option<Row> {
    let block = StoredRanges::of(txn).covering(dn.digits()).filter(|_| only != Some(MatchKind::Single))?;
    Some(Row::Block(block.span, block.value))
}
