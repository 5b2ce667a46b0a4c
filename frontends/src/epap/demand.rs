//! What EPAP's requests ask of an overloaded server, and the codes that refuse them.

use dialbook_domain::portability::Update;

use super::failure::{Code, Failure};
use crate::overload::{Demand, Overload, Strain};

#[inline]
pub fn admit_read(strain: Strain) -> Result<(), Failure> {
    strain.admit(|| Demand::READ).map_err(|why| Failure::Overloaded(Code::InternalError, why))
}

/// EPAP has no code for memory, but one for each kind of record that it has no more capacity for.
#[inline]
pub fn admit_update(strain: Strain, update: &Update) -> Result<(), Failure> {
    strain.admit(|| classify(update).0).map_err(|why| match why {
        Overload::Congestion => Failure::Overloaded(Code::InternalError, why),
        Overload::MemoryFull => Failure::Overloaded(classify(update).1, why),
    })
}

fn classify(update: &Update) -> (Demand, Code) {
    use Update::*;
    let demand = match update {
        EnterEntity(..)
        | EnterDns { .. }
        | EnterImsi { .. }
        | EnterBlock(..)
        | EnterImei { .. }
        | EnterImeiBlock(..) => Demand::INSERT,
        UpdateEntity(..)
        | UpdateDns(..)
        | ChangeSp(..)
        | MoveDnsTo(..)
        | UpdateBlock { .. }
        | UpdateImei(..)
        | UpdateImeiBlock(..) => Demand::update(true),
        DeleteEntity(_)
        | DeleteDn(_)
        | DeleteImsi(_)
        | DeleteBlock(_)
        | DeleteImei(_)
        | DeleteImeiBlock(_)
        | UnlistImsis(..)
        | UnlistImsisEverywhere(_) => Demand::DELETE,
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
    (demand, code)
}
