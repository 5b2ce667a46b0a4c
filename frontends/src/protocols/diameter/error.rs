//! Why a request is refused, and what its answer says of that.

use std::borrow::Cow;

use dialbook_domain::subscribers::SubscriberError;
use dialbook_engine::Unwritable;
use serde::{Deserialize, Serialize};

use super::dictionary::{AvpId, Code, avp};
use super::message::Avp;
use super::writer::Writer;
use crate::codecs::udr_codes;

#[derive(Debug, Serialize, Deserialize)]
pub struct RequestError {
    pub code: Code,
    reason: Cow<'static, str>,
    /// Attributes that point to the cause.
    details: Vec<u8>,
}

impl RequestError {
    pub fn new(code: Code, reason: &'static str) -> Self {
        Self { code, reason: reason.into(), details: Vec::new() }
    }

    pub fn with(mut self, details: impl FnOnce(&mut Writer<'_>)) -> Self {
        details(&mut Writer(&mut self.details));
        self
    }

    #[cold]
    pub fn about(failed: Avp<'_>, code: Code, reason: &'static str) -> Self {
        Self::new(code, reason).with(|out| _ = out.group(avp::FAILED_AVP, |out| _ = out.copy(failed)))
    }

    #[cold]
    pub fn missing(id: AvpId) -> Self {
        Self::about_example(id, Code::MISSING_AVP, "An attribute is missing")
    }

    #[cold]
    pub fn bad_length(id: AvpId) -> Self {
        Self::about_example(id, Code::INVALID_AVP_LENGTH, "An attribute has an impossible length")
    }

    /// For a request that has run, and depends on a level that did not become durable.
    pub fn lost(why: Unwritable) -> Self {
        if let Unwritable::Unready(_) = why { why.into() } else { Self::new(Code::UNABLE_TO_COMPLY, why.reason()) }
    }

    /// What can't be copied is shown with zeros for its data (RFC 6733, 7.5).
    fn about_example(id: AvpId, code: Code, reason: &'static str) -> Self {
        let zeros = &[0; 4][..if id.is_number() { 4 } else { 0 }];
        Self::new(code, reason).with(|out| _ = out.group(avp::FAILED_AVP, |out| _ = out.bytes(id, zeros)))
    }

    pub fn write(&self, out: &mut Writer<'_>) {
        out.bytes(avp::ERROR_MESSAGE, self.reason.as_bytes()).raw(&self.details);
    }
}

/// A peer that is told of a busy server tries another, which is what a write needs that this one can't take.
impl From<Unwritable> for RequestError {
    fn from(why: Unwritable) -> Self {
        Self::new(if why == Unwritable::Full { Code::OUT_OF_SPACE } else { Code::TOO_BUSY }, why.reason())
    }
}

impl From<SubscriberError> for RequestError {
    fn from(refusal: SubscriberError) -> Self {
        let code = match refusal {
            SubscriberError::Unwritable(why) => return why.into(),
            SubscriberError::BeyondSchema => return Self::new(Code::TOO_BUSY, SubscriberError::BEYOND_SCHEMA),
            SubscriberError::KeyNotFound => Code::USER_UNKNOWN,
            SubscriberError::KeysDisagree | SubscriberError::KeyExists => Code::IDENTITIES_DONT_MATCH,
            SubscriberError::TooLarge => Code::TOO_MUCH_DATA,
            SubscriberError::NotUpdatable | SubscriberError::TooManyForBasicPool => Code::USER_DATA_CANNOT_BE_MODIFIED,
            SubscriberError::NotAllowed
            | SubscriberError::NotMember
            | SubscriberError::PoolNotFound
            | SubscriberError::DocumentNotFound => Code::OPERATION_NOT_ALLOWED,
            _ => Code::USER_DATA_NOT_RECOGNIZED,
        };
        Self::new(code, udr_codes::Code::from(refusal).described().1)
    }
}
