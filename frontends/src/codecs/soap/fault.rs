//! The reply to a request that is no call of the service.

use super::Wrapping;
use crate::codecs::http::{Responder, Status};

const BODY_TAG: &str = r#"<SOAP-ENV:Body SOAP-ENV:encodingStyle="http://schemas.xmlsoap.org/soap/encoding/">"#;
/// A reason may quote names from the request, which can be as long as the request.
const MAX_REASON_BYTES: usize = 500;

/// Always the client's fault: whatever else goes wrong has a code of the service's own.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{reason}")]
pub struct Fault {
    reason: String,
    is_version_mismatch: bool,
}

impl Fault {
    pub fn new(reason: impl Into<String>) -> Self {
        let mut reason = reason.into();
        reason.truncate(reason.floor_char_boundary(MAX_REASON_BYTES));
        Self { reason, is_version_mismatch: false }
    }

    /// For an envelope in another namespace (SOAP 1.1, 4.1.2).
    pub fn version_mismatch(reason: impl Into<String>) -> Self {
        Self { is_version_mismatch: true, ..Self::new(reason) }
    }

    pub fn is_version_mismatch(&self) -> bool {
        self.is_version_mismatch
    }

    /// Appends a whole HTTP reply.
    pub fn reply(&self, wrapping: Wrapping, responder: Responder, out: &mut Vec<u8>) {
        let code = if self.is_version_mismatch { "SOAP-ENV:VersionMismatch" } else { "SOAP-ENV:Client" };
        responder.write_xml(Status::INTERNAL_SERVER_ERROR, out, |out| {
            wrapping.wrap(out, BODY_TAG, |writer| {
                writer.start("SOAP-ENV:Fault").leaf("faultcode", code);
                writer.leaf("faultstring", &self.reason).leaf("detail", "").end("SOAP-ENV:Fault");
            });
        });
    }
}
