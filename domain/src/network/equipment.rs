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
pub enum EquipmentStatus {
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
    pub fn equipment_status(
        &self,
        txn: &Txn<'_>,
        EquipmentCheck { imei, imsi }: EquipmentCheck,
    ) -> Option<EquipmentStatus> {
        let of_block = |lists| status_of((lists, None));
        portability::handset(txn, imei, imsi)
            .and_then(status_of)
            .or_else(|| self.0.handset(txn, imei, imsi).and_then(status_of))
            .or_else(|| portability::handset_block(txn, imei).and_then(of_block))
            .or_else(|| self.0.handset_range(txn, imei).and_then(of_block))
    }
}

/// `has_sim` is `None` unless the record lists SIMs and the check names one.
#[inline]
fn status_of((lists, has_sim): (Lists, Option<bool>)) -> Option<EquipmentStatus> {
    match (lists, has_sim) {
        (Lists { block: true, .. }, Some(true)) => Some(EquipmentStatus::Overridden),
        (Lists { block: true, .. }, Some(false)) => Some(EquipmentStatus::NotOverridden),
        (Lists { block: true, .. }, None) => Some(EquipmentStatus::Blocked),
        (Lists { gray: true, .. }, _) => Some(EquipmentStatus::Gray),
        (Lists { allow, .. }, _) => allow.then_some(EquipmentStatus::Allowed),
    }
}
