//! Return codes, and the data that goes with each.

use dialbook_domain::subscribers::SubscriberError;
use dialbook_engine::Unwritable;

use crate::admission::overload::Overload;
use crate::codecs::pdbi::{Items, Quoted, SyntaxError};
use crate::registries::write_lock::Holder;
use crate::session::pdbi::TransactionError;
use crate::transport::Closed;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestError {
    NotConnected,
    AlreadyConnected,
    UnknownVersion,
    TooManyConnections,
    Closed(Closed),

    Syntax(SyntaxError),
    /// With the parameter's label, as is the next.
    Invalid(&'static str),
    Missing(&'static str),
    BadArgs(&'static str),
    TooManyDns,

    Overloaded(Overload),
    ProvisioningOff,
    NoWritePermission,
    Locked(Holder),
    Transaction(TransactionError),
    TxnTooBig,
    TxnExpired,
    /// A SOAP write has changed something that the transaction read.
    Conflict,
    NoUpdates,

    Refused(SubscriberError),
}

impl RequestError {
    pub fn code(self) -> u16 {
        match self {
            Self::Overloaded(_) => 1001,
            Self::NotConnected => 1002,
            Self::AlreadyConnected => 1003,
            Self::Syntax(_) | Self::Missing(_) => 1004,
            Self::Locked(_) => 1005,
            Self::NoWritePermission => 1006,
            Self::Refused(SubscriberError::Unwritable(Unwritable::Standby)) => 1008,
            Self::Transaction(TransactionError::NoneOpen) => 1009,
            Self::Transaction(TransactionError::AlreadyOpen) => 1010,
            Self::Transaction(TransactionError::WriteInRead) => 1011,
            Self::Invalid(_) | Self::Refused(SubscriberError::WrongEntityType | SubscriberError::InvalidValue) => 1012,
            Self::Refused(SubscriberError::KeyNotFound) => 1013,
            Self::Refused(
                SubscriberError::NotAllowed | SubscriberError::OverlapsSeveralRanges | SubscriberError::InPool,
            ) => 1014,
            Self::Refused(SubscriberError::KeyExists | SubscriberError::AutoEnrolledKeyExists) => 1015,
            Self::NoUpdates => 1017,
            Self::TxnExpired => 1018,
            Self::TooManyConnections | Self::Closed(_) => 1020,
            Self::Refused(SubscriberError::EntityNotFound(_)) => 1021,
            Self::UnknownVersion => 1023,
            Self::TooManyDns => 1027,
            Self::TxnTooBig => 1029,
            Self::Conflict | Self::Refused(SubscriberError::Unwritable(_) | SubscriberError::BeyondSchema) => 1031,
            Self::ProvisioningOff => 1051,
            Self::BadArgs(_) | Self::Transaction(TransactionError::TimeoutInNormalMode) | Self::Refused(_) => 1019,
        }
    }

    /// Some failures have none.
    pub fn write_data(self, data: &mut Items<'_>) {
        match self {
            Self::Invalid(label) => data.item("param", label),
            Self::Missing(label) => data.item("reason", Quoted(format_args!("{label} parameter expected"))),
            Self::Refused(SubscriberError::Unwritable(Unwritable::Standby)) => data,
            Self::Refused(SubscriberError::Unwritable(why)) => data.item("reason", Quoted(format_args!("1031:{why}"))),
            Self::Refused(SubscriberError::BeyondSchema) => {
                data.item("reason", Quoted(format_args!("1031:{}", SubscriberError::BEYOND_SCHEMA)))
            }
            Self::Locked(holder) => holder.write_to(data),
            _ => data.optional("reason", self.reason().map(Quoted)),
        };
    }

    fn reason(self) -> Option<&'static str> {
        Some(match self {
            // This dialect has a list of reasons of its own.
            Self::Syntax(SyntaxError::LabelExpected) => "parameter expected",
            Self::Syntax(SyntaxError::NumberTooLarge) => SyntaxError::InvalidValue.reason(),
            Self::Syntax(error) => error.reason(),
            Self::BadArgs(reason) => reason,
            Self::Transaction(TransactionError::TimeoutInNormalMode) => "timeout needs txnmode single",
            Self::Overloaded(why) => why.reason(),
            Self::TooManyConnections => "Too many connections",
            Self::Closed(Closed::Disabled) => "Interface Disabled",
            Self::Closed(Closed::Standby) => "Connection to Standby PDBA not permitted",
            Self::TooManyDns => "More than 8 DNs",
            Self::ProvisioningOff => "Provisioning manually disabled",
            Self::Conflict => "1031:Another client changed what the transaction read, so nothing was committed",
            Self::Refused(SubscriberError::BadRange) => "The split would leave a range of one number",
            Self::Refused(_) if self.code() == 1019 => "The schema does not allow this change",
            Self::TxnExpired => "The transaction was open too long, and has been aborted",
            _ => return None,
        })
    }
}

impl From<Unwritable> for RequestError {
    fn from(why: Unwritable) -> Self {
        Self::Refused(SubscriberError::Unwritable(why))
    }
}

impl From<Holder> for RequestError {
    fn from(holder: Holder) -> Self {
        Self::Locked(holder)
    }
}

impl From<TransactionError> for RequestError {
    fn from(error: TransactionError) -> Self {
        Self::Transaction(error)
    }
}

impl From<SyntaxError> for RequestError {
    fn from(error: SyntaxError) -> Self {
        Self::Syntax(error)
    }
}
