//! Whether a handset may attach.

use dialbook_engine::{KeySet, Txn};

use super::Directory;
use crate::portability::{Lists, signalling as portability};
use crate::subscribers::signalling as subscribers;
use crate::{Digits, Imei, Imsi, Number};

/// A handset, and the SIM that is in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EquipmentCheck {
    pub imei: Imei,
    pub imsi: Option<Imsi>,
}

/// The result of an equipment check. If a handset is on several lists, the strictest wins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Listing {
    Allowed,
    Gray,
    Blocked,
    /// On the block list, but this SIM is exempt.
    Overridden,
    /// On the block list, and only other SIMs are exempt.
    NotOverridden,
}

impl EquipmentCheck {
    /// Accepts 14 digits, optionally followed by a check digit or a software version, which is ignored. An invalid
    /// `imsi` is treated as absent.
    #[inline]
    pub fn parse(imei: &[u8], imsi: Option<&[u8]>) -> Option<Self> {
        let (identity, rest) = imei.split_at_checked(14)?;
        let is_tail = rest.len() <= 2 && rest.iter().all(u8::is_ascii_hexdigit);
        let imei = Imei::new(Digits::parse(identity)?).filter(|_| is_tail)?;
        Some(Self { imei, imsi: imsi.and_then(Digits::parse).and_then(Imsi::new) })
    }

    #[inline]
    pub fn declare_keys(&self, key_set: &mut KeySet) {
        key_set.read(portability::imei_slot(self.imei));
        subscribers::imei_slot(self.imei).into_iter().for_each(|key| key_set.read(key));
    }
}

impl Directory {
    /// A handset's own record takes precedence over the block that contains it. `None` if it is on no list.
    #[inline]
    pub fn listing(&self, txn: &Txn<'_>, EquipmentCheck { imei, imsi }: EquipmentCheck) -> Option<Listing> {
        let of_block = |lists| listing((lists, None));
        portability::handset(txn, imei, imsi)
            .and_then(listing)
            .or_else(|| self.0.handset(txn, imei, imsi).and_then(listing))
            .or_else(|| portability::handset_block(txn, imei).and_then(of_block))
            .or_else(|| self.0.handset_range(txn, imei).and_then(of_block))
    }
}

/// `has_sim` is `None` unless the record lists SIMs and the check names one.
#[inline]
fn listing((lists, has_sim): (Lists, Option<bool>)) -> Option<Listing> {
    match (lists, has_sim) {
        (Lists { block: true, .. }, Some(true)) => Some(Listing::Overridden),
        (Lists { block: true, .. }, Some(false)) => Some(Listing::NotOverridden),
        (Lists { block: true, .. }, None) => Some(Listing::Blocked),
        (Lists { gray: true, .. }, _) => Some(Listing::Gray),
        (Lists { allow, .. }, _) => allow.then_some(Listing::Allowed),
    }
}
