//! Result codes, and their mapping from the registry's errors.

use std::fmt::Display;

use dialbook_domain::routing::{AddressKind, RoutingError};
use dialbook_engine::Unwritable;

use super::vocabulary::destination_tag;
use crate::admission::overload::Overload;

macro_rules! codes {
    ($($variant:ident = $value:literal $name:literal,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Code {
            $($variant = $value,)*
        }

        impl Code {
            /// What an import's log calls it.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }
    };
}

codes! {
    Success = 0 "SUCCESS",
    NotProcessed = 1 "NOT_PROCESSED",
    InternalError = 1001 "INTERNAL_ERROR",
    WriteUnavailable = 1005 "WRITE_UNAVAILABLE",
    NoWritePermission = 1006 "NO_WRITE_PERMISSION",
    NoActiveTransaction = 1009 "NO_ACTIVE_TXN",
    ActiveTransaction = 1010 "ACTIVE_TXN",
    InvalidValue = 1012 "INVALID_VALUE",
    NoUpdates = 1017 "NO_UPDATES",
    DurabilityTimeout = 1024 "DURABILITY_TIMEOUT",
    BadImportCommand = 1028 "BAD_IMPORT_CMD",
    TransactionTooBig = 1029 "TXN_TOO_BIG",
    DurabilityDegraded = 1030 "DURABILITY_DEGRADED",
    DbException = 1031 "DB_EXCEPTION",
    ProvisioningProhibited = 1051 "PROV_PROHIBITED",
    InvalidRequestName = 2001 "INV_REQUEST_NAME",
    InvalidXml = 2002 "INVALID_XML",
    MissingParameter = 2003 "MISSING_PARAMETER",
    RepeatedParameter = 2004 "INVALID_MULT_INST",
    UnknownParameter = 2005 "UNKNOWN_PARAM_NAME",
    DestinationNotFound = 2006 "DEST_NOT_FOUND",
    ImsiNotFound = 2007 "IMSI_NOT_FOUND",
    MsisdnNotFound = 2008 "MSISDN_NOT_FOUND",
    NaiNotFound = 2009 "NAI_NOT_FOUND",
    HostNotFound = 2010 "HOST_NOT_FOUND",
    TransactionTimedOut = 2011 "TXN_TIMED_OUT",
    TooManyAddresses = 2012 "TOO_MANY_ADDR",
    NoDestination = 2013 "NO_DEST_VAL",
    NoAddress = 2014 "NO_ADDR_VAL",
    TooManyNais = 2015 "TOO_MANY_NAI",
    NoNai = 2016 "NO_NAI_VAL",
    DestinationTypeMismatch = 2017 "DEST_TYPE_MISMATCH",
    InvalidArgument = 2018 "INVALID_ARG",
    InstanceLimit = 2019 "INSTANCE_LIMIT",
    InvalidInBlock = 2020 "INV_REQ_IN_BLOCK_TX",
    InvalidInTransaction = 2021 "INV_REQ_IN_NORMAL_TX",
}

/// The interface's own bound, which matters because a description may quote a name that the client chose.
const MAX_DESCRIPTION_CHARS: usize = 1024;

/// A code, with words where it does not say enough by itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RequestError {
    pub code: Code,
    pub description: Option<Box<str>>,
}

impl From<Unwritable> for RequestError {
    fn from(why: Unwritable) -> Self {
        Code::from(why).because(why)
    }
}

impl From<Unwritable> for Code {
    fn from(why: Unwritable) -> Self {
        match why {
            Unwritable::Full | Unwritable::Failed | Unwritable::Unready(_) => Self::DbException,
            Unwritable::Standby => Self::ProvisioningProhibited,
            Unwritable::Degraded => Self::DurabilityDegraded,
            Unwritable::Unconfirmed => Self::DurabilityTimeout,
        }
    }
}

impl Code {
    #[cold]
    pub fn because(self, description: impl Display) -> RequestError {
        let description: String = description.to_string().chars().take(MAX_DESCRIPTION_CHARS).collect();
        RequestError { code: self, description: Some(description.into()) }
    }
}

impl From<Code> for RequestError {
    fn from(code: Code) -> Self {
        Self { code, description: None }
    }
}

/// SDS has no code for either. These are the nearest: one to try again after, and the one for a full table.
impl From<Overload> for Code {
    fn from(why: Overload) -> Self {
        match why {
            Overload::Congestion => Self::InternalError,
            Overload::MemoryFull => Self::InstanceLimit,
        }
    }
}

impl From<RoutingError> for Code {
    fn from(refusal: RoutingError) -> Self {
        match refusal {
            RoutingError::NothingToChange => Self::NoUpdates,
            RoutingError::AddressNotFound(AddressKind::Imsi) => Self::ImsiNotFound,
            RoutingError::AddressNotFound(AddressKind::Msisdn) => Self::MsisdnNotFound,
            RoutingError::NaiNotFound => Self::NaiNotFound,
            RoutingError::HostNotFound => Self::HostNotFound,
            RoutingError::DestinationNotFound(_) => Self::DestinationNotFound,
            RoutingError::WrongDestinationKind { .. } => Self::DestinationTypeMismatch,
            RoutingError::InUse(_) => Self::InvalidArgument,
            RoutingError::Full(_) => Self::InstanceLimit,
        }
    }
}

/// For an import's log. Replies give only the code, as clients are used to.
impl From<RoutingError> for RequestError {
    fn from(refusal: RoutingError) -> Self {
        let code = Code::from(refusal);
        match refusal {
            RoutingError::DestinationNotFound(kind) => {
                code.because(format!("No {} destination has that name", destination_tag(kind)))
            }
            RoutingError::WrongDestinationKind { given, actual } => code.because(format!(
                "The destination given as {} is of type {}",
                destination_tag(given),
                destination_tag(actual)
            )),
            RoutingError::InUse(routes) => code.because(format!("Routes that still use it: {routes}")),
            RoutingError::Full(limit) => code.because(format!("routing.max_records is {limit}")),
            _ => code.into(),
        }
    }
}
