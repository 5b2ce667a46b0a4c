//! This registry's reads for [signalling queries](crate::network).

use dialbook_engine::{Key, TableId, Txn};

use super::tables::{DN_BLOCKS, DNS, IMEI_BLOCKS, dn_key, imei_key};
use super::{BlockFields, DnRecord, ImeiRecord, Lists};
use crate::codec::{Codec, Records};
use crate::stored_ranges::value_around;
use crate::{Digits, Dn, Imei, Imsi, Number};

pub const SINGLES: TableId = DNS;
pub const BLOCKS: TableId = DN_BLOCKS;

#[inline]
pub fn dn_slot(number: Digits) -> Option<Key> {
    Dn::new(number).map(dn_key)
}

/// The routing number, if any, of a known DN.
#[inline]
pub fn single(txn: &Txn<'_>, number: Digits) -> Option<Option<Digits>> {
    txn.load::<DnRecord>(dn_slot(number)?).map(|record| record.fields.rn.map(Number::digits))
}

/// The routing number, if any, of the block that contains the number.
pub fn block(txn: &Txn<'_>, number: Digits) -> Option<Option<Digits>> {
    value_around(txn, DN_BLOCKS, number, BlockFields::decode).map(|block| block.fields.rn.map(Number::digits))
}

#[inline]
pub fn imei_slot(imei: Imei) -> Key {
    imei_key(imei)
}

/// Returns a handset's lists and, if it lists IMSIs and `imsi` is given, whether `imsi` is among them.
#[inline]
pub fn handset(txn: &Txn<'_>, imei: Imei, imsi: Option<Imsi>) -> Option<(Lists, Option<bool>)> {
    let ImeiRecord { lists, imsis, .. } = txn.load(imei_key(imei))?;
    Some((lists, imsi.filter(|_| !imsis.is_empty()).map(|imsi| imsis.contains(&imsi))))
}

pub fn handset_block(txn: &Txn<'_>, imei: Imei) -> Option<Lists> {
    value_around(txn, IMEI_BLOCKS, imei.digits(), Lists::decode)
}
