//! The equipment check of S13 and S13' (TS 29.272, 6.2).

use dialbook_domain::network::EquipmentCheck;

use super::dictionary::{Code, avp};
use super::error::RequestError;
use super::message::Avps;
use super::request::{Request, required};
use crate::registries::equipment::Status;

#[inline]
pub fn read(request: &Request<'_>) -> Result<EquipmentCheck, RequestError> {
    let terminal = Avps(required(request.terminal, avp::TERMINAL_INFORMATION)?);
    let imei = required(terminal.first(avp::IMEI)?, avp::IMEI)?;
    EquipmentCheck::parse(imei.data, request.user_name)
        .ok_or_else(|| RequestError::about(imei, Code::INVALID_AVP_VALUE, "An IMEI has 14 to 16 digits"))
}

/// The value of `Equipment-Status`.
#[inline]
pub fn equipment_status(status: Status) -> Result<u32, RequestError> {
    match status {
        Status::Allow => Ok(0),
        Status::Block => Ok(1),
        Status::Gray => Ok(2),
        Status::Unknown => Err(RequestError::new(Code::EQUIPMENT_UNKNOWN, "The handset is on no list")),
    }
}
