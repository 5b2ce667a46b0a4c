//! Return codes, and the data that goes with each.

use dialbook_cluster::replication;
use dialbook_domain::portability::{Capacity, PortabilityError};
use dialbook_domain::{Digits, Number};

use super::keywords::Keyword;
use super::prefixes::Prefixes;
use super::request::Label;
use super::rows;
use crate::admission::overload::Overload;
use crate::codecs::pdbi::{Items, Quoted, SyntaxError, Text};
use crate::registries::write_lock::Holder;

macro_rules! codes {
    ($($code:ident = $number:literal, $name:literal, $meaning:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Code {
            $($code = $number,)*
        }

        impl Code {
            /// Its name and its meaning, for import logs.
            pub fn described(self) -> (&'static str, &'static str) {
                match self {
                    $(Self::$code => ($name, $meaning),)*
                }
            }
        }
    };
}

codes! {
    Success = 0, "SUCCESS", "Done";
    InternalError = 1001, "INTERNAL_ERROR", "The request was not run";
    NotConnected = 1002, "NOT_CONNECTED", "There has been no connect";
    AlreadyConnected = 1003, "ALREADY_CONNECTED", "There has been a connect";
    ParseFailed = 1004, "PARSE_FAILED", "The syntax is wrong";
    WriteUnavailable = 1005, "WRITE_UNAVAIL", "Another client has the write lock";
    NoWritePermission = 1006, "NO_WRITE_PERMISSION", "Access is read-only, or provisioning is off";
    NoMate = 1007, "NO_MATE", "There is no mate to switch to";
    StandbySide = 1008, "STANDBY_SIDE", "This server is the standby";
    NoActiveTxn = 1009, "NO_ACTIVE_TXN", "No transaction is open";
    ActiveTxn = 1010, "ACTIVE_TXN", "A transaction is open";
    WriteInReadTxn = 1011, "WRITE_IN_READ_TXN", "The transaction is for reading";
    InvalidValue = 1012, "INVALID_VALUE", "A value is not valid";
    NotFound = 1013, "NOT_FOUND", "There is no such record";
    ConflictFound = 1014, "CONFLICT_FOUND", "A record or the blocklist is in the way";
    ItemExists = 1015, "ITEM_EXISTS", "It exists already";
    PartialSuccess = 1016, "PARTIAL_SUCCESS", "More segments follow";
    NoUpdates = 1017, "NO_UPDATES", "Nothing would change";
    BadArgs = 1019, "BAD_ARGS", "The parameters don't go together";
    TooManyConnections = 1020, "TOO_MANY_CONNECTIONS", "Too many clients are connected";
    EntityNotFound = 1021, "NE_NOT_FOUND", "A network entity does not exist";
    ContainsSubs = 1022, "CONTAINS_SUBS", "The network entity is in use";
    UnknownVersion = 1023, "UNKNOWN_VERSION", "Only version 1.0 is spoken";
    MateBusy = 1026, "MATE_BUSY", "The mate has a write transaction open";
    ImsiDnLimit = 1027, "IMSI_DN_LIMIT", "An IMSI or a request has at most eight DNs";
    BadImportCommand = 1028, "BAD_IMPORT_CMD", "Only ent_, upd_ and dlt_ requests can be imported";
    TxnTooBig = 1029, "TXN_TOO_BIG", "A transaction has at most 200 updates";
    DbMaintenanceRequired = 1030, "DB_MAINT_REQD", "A node is fenced off or has failed";
    DbException = 1031, "DB_EXCEPTION", "The change could not be written";
    MaxImsiLimit = 1032, "MAX_IMSI_LIMIT", "portability.max_imsis is reached";
    MaxDnLimit = 1033, "MAX_DN_LIMIT", "portability.max_dns is reached";
    MaxDnBlockLimit = 1034, "MAX_DNBLK_LIMIT", "portability.max_dn_blocks is reached";
    MaxEntityLimit = 1035, "MAX_NE_LIMIT", "portability.max_entities is reached";
    Replicating = 1036, "REPLICATING", "The node that is to take over is behind";
    CheckDigitError = 1037, "CHECK_DIGIT_ERROR", "The IMEI's check digit is wrong";
    ImsiNotFound = 1038, "IMSI_NOT_FOUND", "The IMSI is not listed";
    ImeiImsiLimit = 1039, "IMEI_IMSI_LIMIT", "An IMEI has at most eight IMSIs";
    MaxImeiLimit = 1040, "MAX_IMEI_LIMIT", "portability.max_imeis is reached";
    MaxImeiBlockLimit = 1041, "MAX_IMEI_BLK_LIMIT", "portability.max_imei_blocks is reached";
    NoListForImei = 1042, "NO_LIST_FOR_IMEI", "The IMEI would be on no list";
    SubEntityLimit = 1044, "SUB_NE_LIMIT", "A record has at most two network entities";
    CommandLengthExceeded = 1045, "CMD_LENGTH_EXCEEDED", "The request has more than 247 characters";
    MaxAsdLimit = 1046, "MAX_ASD_LIMIT", "portability.max_asds is reached";
    DnNotFound = 1047, "DN_NOT_FOUND", "The substitute does not exist";
    MaxAssociations = 1048, "MAX_ASSOCIATIONS", "A record with nsdn has at most one network entity";
    UnresolvedDependency = 1049, "UNRESOLVED_DEPENDENCY", "A substitution is in the way";
    IncompatibleSt = 1050, "INCOMPATIBLE_ST", "The substitute has the same subscriber type";
    BlockSameProperties = 1052, "DNB_SAME_PROPERTIES", "The block has the fields of the one around it";
    MultiBlockConflict = 1053, "MULTI_DNB_CONFLICT", "The block overlaps several";
    BlockSplitNotAllowed = 1054, "DNB_SPLIT_NOT_ALLOWED", "The block around it may not be split";
    BlockParentMismatch = 1055, "DNB_PARENT_PROPERTY_MISMATCH", "The fragments of its master differ";
    BlockDeleteNotAllowed = 1056, "DNB_DLT_NOT_ALLOWED", "The block is a fragment of a split one";
    TxnTimeout = 1057, "TXN_TIMEOUT", "The write transaction was open too long";
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RequestError {
    Plain(Code),
    Syntax(SyntaxError),
    Invalid(Label),
    Missing(Label),
    /// It does not belong to the form that the other parameters make.
    Misplaced(Label),
    BadArgs(&'static str),
    CheckDigit(Label, Digits),
    Locked(Holder),
    /// By so many levels.
    Replicating(u64),
    Overloaded(Code, Overload),
    Refused(PortabilityError),
}

macro_rules! failures_from {
    ($($type:ty => $variant:ident),*) => {$(
        impl From<$type> for RequestError {
            fn from(cause: $type) -> Self {
                Self::$variant(cause)
            }
        }
    )*};
}

failures_from!(Code => Plain, SyntaxError => Syntax, Holder => Locked, PortabilityError => Refused);

impl From<dialbook_engine::Unwritable> for RequestError {
    fn from(why: dialbook_engine::Unwritable) -> Self {
        Self::Refused(why.into())
    }
}

impl From<replication::AdminError> for RequestError {
    fn from(error: replication::AdminError) -> Self {
        use replication::AdminError::*;
        match error {
            NoQuorum | Impossible(_) => Code::NoMate.into(),
            TransactionOpen => Code::MateBusy.into(),
            Lagging(levels) => Self::Replicating(levels),
            NeedsMaintenance => Code::DbMaintenanceRequired.into(),
        }
    }
}

impl RequestError {
    pub fn code(&self) -> Code {
        match *self {
            Self::Plain(code) | Self::Overloaded(code, _) => code,
            Self::Syntax(_) => Code::ParseFailed,
            Self::Invalid(_) => Code::InvalidValue,
            Self::Missing(_) | Self::Misplaced(_) | Self::BadArgs(_) => Code::BadArgs,
            Self::CheckDigit(..) => Code::CheckDigitError,
            Self::Locked(_) => Code::WriteUnavailable,
            Self::Replicating(_) => Code::Replicating,
            Self::Refused(refusal) => code_of(refusal),
        }
    }

    /// Some failures have none.
    pub(super) fn write_data(&self, data: &mut Items<'_>, prefixes: Prefixes) {
        match *self {
            Self::Plain(_) => data,
            Self::Syntax(error) => data.item("reason", Quoted(error.reason())),
            Self::Invalid(label) => data.item("param", label.word()),
            Self::Missing(label) => data.item("reason", Quoted(format_args!("{} parameter expected", label.word()))),
            Self::Misplaced(label) => {
                data.item("reason", Quoted(format_args!("{} does not go with the other parameters", label.word())))
            }
            Self::BadArgs(reason) => data.item("reason", Quoted(reason)),
            Self::CheckDigit(label, imei) => data.item("param", Text(format_args!("{} {imei}", label.word()))),
            Self::Overloaded(_, why) => data.item("reason", Quoted(why.reason())),
            Self::Replicating(levels) => data.item("levels", levels),
            Self::Locked(holder) => holder.write_to(data),
            Self::Refused(refusal) => {
                write_refusal(refusal, data, prefixes);
                data
            }
        };
    }
}

fn code_of(refusal: PortabilityError) -> Code {
    use PortabilityError::*;
    match refusal {
        Unwritable(dialbook_engine::Unwritable::Standby) => Code::StandbySide,
        Unwritable(_) => Code::DbException,
        NotFound => Code::NotFound,
        NothingToChange => Code::NoUpdates,
        AlreadyExists => Code::ItemExists,
        Inconsistent(_) => Code::BadArgs,
        Full(Capacity::Entities) => Code::MaxEntityLimit,
        Full(Capacity::Imsis) => Code::MaxImsiLimit,
        Full(Capacity::Dns) => Code::MaxDnLimit,
        Full(Capacity::DnBlocks) => Code::MaxDnBlockLimit,
        Full(Capacity::Asds) => Code::MaxAsdLimit,
        Full(Capacity::Imeis) => Code::MaxImeiLimit,
        Full(Capacity::ImeiBlocks) => Code::MaxImeiBlockLimit,
        Protected(_) | DnExists(_) | ImsiExists(_) | BlockOverlaps(_) | ImeiExists(_) | ImeiBlockOverlaps(_) => {
            Code::ConflictFound
        }
        EntityNotFound => Code::EntityNotFound,
        EntityInUse(_) => Code::ContainsSubs,
        PointCodeDoesNotFit => Code::InvalidValue,
        TooManyDns => Code::ImsiDnLimit,
        TooManyEntities => Code::SubEntityLimit,
        SubstituteNotFound(_) => Code::DnNotFound,
        SubstituteWithTwoEntities => Code::MaxAssociations,
        SameSubscriberType(_) => Code::IncompatibleSt,
        Substitution { .. } => Code::UnresolvedDependency,
        BlockOverlapsSeveral => Code::MultiBlockConflict,
        BlockHasSameFields(_) => Code::BlockSameProperties,
        BlockMayNotSplit(_) => Code::BlockSplitNotAllowed,
        BlockHasInnerBlock(_) => Code::BlockDeleteNotAllowed,
        FragmentsDiffer(..) => Code::BlockParentMismatch,
        OnNoList => Code::NoListForImei,
        TooManyImsis => Code::ImeiImsiLimit,
        ImsiNotListed => Code::ImsiNotFound,
    }
}

fn write_refusal(refusal: PortabilityError, data: &mut Items<'_>, prefixes: Prefixes) {
    use PortabilityError::*;
    match refusal {
        Unwritable(dialbook_engine::Unwritable::Standby) => {}
        Unwritable(why) => _ = data.item("reason", Quoted(why)),
        Inconsistent(rule) => _ = data.item("reason", Quoted(rule)),
        Protected(span) => _ = data.item("bprovbl", span.first()).item("eprovbl", span.last()),
        EntityInUse(usage) => rows::usage(data, usage),
        PointCodeDoesNotFit => _ = data.item("param", "pc"),
        DnExists(dn) => _ = data.item("dn", prefixes.dn.shorten(dn.digits())),
        ImsiExists(imsi) => _ = data.item("imsi", prefixes.imsi.shorten(imsi.digits())),
        SubstituteNotFound(dn) => _ = data.item("nsdn", prefixes.dn.shorten(dn.digits())),
        SameSubscriberType(st) => _ = data.item("st", st.word()),
        Substitution { dn, referrers } => {
            data.item("dn", prefixes.dn.shorten(dn.digits())).list("counts", |it| _ = it.item("nsdn", referrers));
        }
        BlockOverlaps(span) | BlockHasSameFields(span) | BlockMayNotSplit(span) | BlockHasInnerBlock(span) => {
            rows::block_ends(data, span, prefixes);
        }
        FragmentsDiffer(lower, upper) => [lower, upper].into_iter().for_each(|it| rows::block_ends(data, it, prefixes)),
        ImeiExists(imei) => _ = data.item("imei", imei.digits()),
        ImeiBlockOverlaps(span) => rows::imei_block_ends(data, span),
        NotFound
        | NothingToChange
        | AlreadyExists
        | Full(_)
        | EntityNotFound
        | TooManyDns
        | TooManyEntities
        | SubstituteWithTwoEntities
        | BlockOverlapsSeveral
        | OnNoList
        | TooManyImsis
        | ImsiNotListed => {}
    }
}
