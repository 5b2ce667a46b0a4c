//! The shedding classes of EPAP's requests, and the codes that refuse them.

use dialbook_domain::portability::Update;

use super::error::{Code, RequestError};
use crate::admission::overload::{LoadState, Overload, SheddingClass};

#[inline]
pub fn admit_read(load_state: LoadState) -> Result<(), RequestError> {
    load_state.admit(|| SheddingClass::READ).map_err(|why| RequestError::Overloaded(Code::InternalError, why))
}

#[inline]
pub fn admits_insert(load_state: LoadState) -> bool {
    load_state.admit(|| SheddingClass::INSERT).is_ok()
}

/// EPAP has no code for memory, but one for each kind of record that it has no more capacity for.
#[inline]
pub fn admit_update(load_state: LoadState, update: &Update) -> Result<(), RequestError> {
    load_state.admit(|| classify(update).0).map_err(|why| match why {
        Overload::Congestion => RequestError::Overloaded(Code::InternalError, why),
        Overload::MemoryFull => RequestError::Overloaded(classify(update).1, why),
    })
}

fn classify(update: &Update) -> (SheddingClass, Code) {
    use Update::*;
    let shedding_class = match update {
        EnterEntity(..)
        | EnterDns { .. }
        | EnterImsi { .. }
        | EnterBlock(..)
        | EnterImei { .. }
        | EnterImeiBlock(..) => SheddingClass::INSERT,
        UpdateEntity(..)
        | UpdateDns(..)
        | ChangeSp(..)
        | MoveDnsTo(..)
        | UpdateBlock { .. }
        | UpdateImei(..)
        | UpdateImeiBlock(..) => SheddingClass::update(true),
        DeleteEntity(_)
        | DeleteDn(_)
        | DeleteImsi(_)
        | DeleteBlock(_)
        | DeleteImei(_)
        | DeleteImeiBlock(_)
        | UnlistImsis(..)
        | UnlistImsisEverywhere(_) => SheddingClass::DELETE,
    };
    let code = match update {
        EnterEntity(..) | UpdateEntity(..) | DeleteEntity(_) => Code::MaxEntityLimit,
        EnterDns { .. } | UpdateDns(..) | DeleteDn(_) => Code::MaxDnLimit,
        EnterImsi { .. } | ChangeSp(..) | MoveDnsTo(..) | DeleteImsi(_) => Code::MaxImsiLimit,
        EnterBlock(..) | UpdateBlock { .. } | DeleteBlock(_) => Code::MaxDnBlockLimit,
        EnterImei { .. } | UpdateImei(..) | DeleteImei(_) | UnlistImsis(..) | UnlistImsisEverywhere(_) => {
            Code::MaxImeiLimit
        }
        EnterImeiBlock(..) | UpdateImeiBlock(..) | DeleteImeiBlock(_) => Code::MaxImeiBlockLimit,
    };
    (shedding_class, code)
}
