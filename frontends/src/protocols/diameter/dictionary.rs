//! The numbers of RFC 6733, and of 3GPP's TS 29.272 and TS 29.329.

pub const VENDOR_3GPP: u32 = 10415;

pub mod application {
    pub const BASE: u32 = 0;
    pub const SH: u32 = 16_777_217;
    pub const S13: u32 = 16_777_252;
    /// What an agent offers that passes on every application.
    pub const RELAY: u32 = u32::MAX;
}

pub mod command {
    pub const CAPABILITIES_EXCHANGE: u32 = 257;
    pub const DEVICE_WATCHDOG: u32 = 280;
    pub const DISCONNECT_PEER: u32 = 282;
    pub const USER_DATA: u32 = 306;
    pub const PROFILE_UPDATE: u32 = 307;
    pub const SUBSCRIBE_NOTIFICATIONS: u32 = 308;
    pub const PUSH_NOTIFICATION: u32 = 309;
    pub const ME_IDENTITY_CHECK: u32 = 324;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AvpId {
    pub code: u32,
    /// 0 is the IETF.
    pub vendor: u32,
}

/// The attributes that are read or written here.
pub mod avp {
    use super::{AvpId, VENDOR_3GPP};

    macro_rules! avps {
        ($vendor:expr; $($name:ident = $code:literal,)*) => {
            $(pub const $name: AvpId = AvpId { code: $code, vendor: $vendor };)*
        };
    }

    avps! { 0;
        USER_NAME = 1,
        HOST_IP_ADDRESS = 257,
        AUTH_APPLICATION_ID = 258,
        ACCT_APPLICATION_ID = 259,
        VENDOR_SPECIFIC_APPLICATION_ID = 260,
        SESSION_ID = 263,
        ORIGIN_HOST = 264,
        SUPPORTED_VENDOR_ID = 265,
        VENDOR_ID = 266,
        RESULT_CODE = 268,
        PRODUCT_NAME = 269,
        DISCONNECT_CAUSE = 273,
        AUTH_SESSION_STATE = 277,
        ORIGIN_STATE_ID = 278,
        FAILED_AVP = 279,
        ERROR_MESSAGE = 281,
        DESTINATION_REALM = 283,
        PROXY_INFO = 284,
        DESTINATION_HOST = 293,
        ORIGIN_REALM = 296,
        EXPERIMENTAL_RESULT = 297,
        EXPERIMENTAL_RESULT_CODE = 298,
        INBAND_SECURITY_ID = 299,
    }

    avps! { VENDOR_3GPP;
        PUBLIC_IDENTITY = 601,
        CX_USER_DATA = 606,
        SUPPORTED_FEATURES = 628,
        FEATURE_LIST_ID = 629,
        FEATURE_LIST = 630,
        USER_IDENTITY = 700,
        MSISDN = 701,
        USER_DATA = 702,
        DATA_REFERENCE = 703,
        SERVICE_INDICATION = 704,
        SUBS_REQ_TYPE = 705,
        EXPIRY_TIME = 709,
        SEND_DATA_INDICATION = 710,
        ONE_TIME_NOTIFICATION = 712,
        REPOSITORY_DATA_ID = 715,
        SEQUENCE_NUMBER = 716,
        TERMINAL_INFORMATION = 1401,
        IMEI = 1402,
        EQUIPMENT_STATUS = 1445,
        EXTERNAL_IDENTIFIER = 3111,
    }
}

impl AvpId {
    /// Whether the specifications have it in a request that is served here, even if it is ignored.
    #[inline]
    pub fn is_known(self) -> bool {
        match self.vendor {
            0 => matches!(self.code, 1 | 25 | 27 | 33 | 44 | 50 | 55 | 85 | 257..=299 | 301 | 621),
            VENDOR_3GPP => matches!(self.code, 601 | 602 | 606 | 628 | 634 | 636 | 650 | 700..=722 | 1401 | 3111),
            _ => false,
        }
    }

    /// Whether its data is 32 bits.
    pub fn is_number(self) -> bool {
        match self.vendor {
            0 => matches!(self.code, 27 | 55 | 85 | 258 | 259 | 265..=268 | 273 | 277 | 278 | 298 | 299 | 301),
            VENDOR_3GPP => matches!(self.code, 629 | 630 | 650 | 703 | 705..=710 | 712..=714 | 716..=719),
            _ => false,
        }
    }

    /// Whether it is sent with the M bit.
    #[inline]
    pub fn is_mandatory(self) -> bool {
        use avp::*;
        !matches!(self, PRODUCT_NAME | ERROR_MESSAGE | SUPPORTED_FEATURES | FEATURE_LIST_ID | FEATURE_LIST)
            && !matches!(self, REPOSITORY_DATA_ID | SEQUENCE_NUMBER)
    }
}

/// A `Result-Code`, or one of 3GPP's `Experimental-Result-Code`s.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub enum Code {
    Base(u32),
    Experimental(u32),
}

impl Code {
    pub const SUCCESS: Self = Self::Base(2001);
    pub const COMMAND_UNSUPPORTED: Self = Self::Base(3001);
    pub const TOO_BUSY: Self = Self::Base(3004);
    pub const APPLICATION_UNSUPPORTED: Self = Self::Base(3007);
    pub const INVALID_HEADER_BITS: Self = Self::Base(3008);
    pub const UNKNOWN_PEER: Self = Self::Base(3010);
    pub const OUT_OF_SPACE: Self = Self::Base(4002);
    pub const AVP_UNSUPPORTED: Self = Self::Base(5001);
    pub const INVALID_AVP_VALUE: Self = Self::Base(5004);
    pub const MISSING_AVP: Self = Self::Base(5005);
    pub const RESOURCES_EXCEEDED: Self = Self::Base(5006);
    pub const AVP_OCCURS_TOO_MANY_TIMES: Self = Self::Base(5009);
    pub const NO_COMMON_APPLICATION: Self = Self::Base(5010);
    pub const UNSUPPORTED_VERSION: Self = Self::Base(5011);
    pub const UNABLE_TO_COMPLY: Self = Self::Base(5012);
    pub const INVALID_AVP_LENGTH: Self = Self::Base(5014);
    pub const INVALID_MESSAGE_LENGTH: Self = Self::Base(5015);
    pub const NO_COMMON_SECURITY: Self = Self::Base(5017);

    pub const USER_DATA_NOT_AVAILABLE: Self = Self::Experimental(4100);
    pub const USER_UNKNOWN: Self = Self::Experimental(5001);
    pub const IDENTITIES_DONT_MATCH: Self = Self::Experimental(5002);
    pub const TOO_MUCH_DATA: Self = Self::Experimental(5008);
    pub const USER_DATA_NOT_RECOGNIZED: Self = Self::Experimental(5100);
    pub const OPERATION_NOT_ALLOWED: Self = Self::Experimental(5101);
    pub const USER_DATA_CANNOT_BE_READ: Self = Self::Experimental(5102);
    pub const USER_DATA_CANNOT_BE_MODIFIED: Self = Self::Experimental(5103);
    pub const USER_DATA_CANNOT_BE_NOTIFIED: Self = Self::Experimental(5104);
    pub const TRANSPARENT_DATA_OUT_OF_SYNC: Self = Self::Experimental(5105);
    pub const SUBS_DATA_ABSENT: Self = Self::Experimental(5106);
    pub const NO_SUBSCRIPTION_TO_DATA: Self = Self::Experimental(5107);
    pub const EQUIPMENT_UNKNOWN: Self = Self::Experimental(5422);

    pub fn number(self) -> u32 {
        let (Self::Base(number) | Self::Experimental(number)) = self;
        number
    }

    /// Such an answer has the E bit.
    pub fn is_protocol_error(self) -> bool {
        matches!(self, Self::Base(3000..4000))
    }
}
