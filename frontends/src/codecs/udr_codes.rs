//! The codes of a `<res>`, and which error gets which.

use dialbook_domain::subscribers::SubscriberError;
use dialbook_engine::Unwritable;

use crate::admission::overload::Overload;

macro_rules! codes {
    ($($name:ident = $number:literal, $label:literal, $text:literal $(, $($refusal:ident $(($any:tt))?)|+)?;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Code {
            $($name = $number,)*
        }

        impl Code {
            /// UDR's name for it and what it means, for logs. Replies carry only the number.
            pub fn described(self) -> (&'static str, &'static str) {
                match self {
                    $(Self::$name => ($label, $text),)*
                }
            }
        }

        impl From<SubscriberError> for Code {
            fn from(refusal: SubscriberError) -> Self {
                match refusal {
                    SubscriberError::Unwritable(why) => why.into(),
                    $($($(SubscriberError::$refusal $(($any))?)|+ => Self::$name,)?)*
                }
            }
        }
    };
}

codes! {
    Success = 0, "SUCCESS", "Success";
    NotProcessed = 1, "NOT_PROCESSED", "Undone or skipped, as another request of the block failed";
    UnknownEntity = 70000, "INTF_ENTY_NOT_FOUND", "The schema has no such entity", UnknownEntity;
    UnsupportedVersion = 70003, "VER_BFS_NOT_FOUND", "The document's version is not supported", UnsupportedVersion;
    NoVersion = 70004, "NON_VER_BFS_NOT_FOUND", "The document has no version", NoVersion;
    SeveralVersions = 70005, "MULT_VER_TAGS_FOUND", "The document has more than one version", SeveralVersions;
    InvalidValue = 70006, "FIELD_VAL_INVALID", "A field can't hold the value given", InvalidValue | WrongEntityType;
    WrongCount = 70007, "OCC_CONSTR_VIOLATION", "A field occurs too often, or a required one is missing", WrongCount;
    UnnamedRow = 70008, "INVAL_REPEATABLE_ELEM", "A row has no name", UnnamedRow;
    InvalidXml = 70009, "INVALID_XML",
        "An ill-formed document, a pool id mixed with other keys, or Split while splitting is off",
        IllFormedDocument | MixedKeys | SplitDisabled;
    UnknownField = 70015, "FIELD_UNDEFINED", "The schema has no such field", UnknownField;
    NotUpdatable = 70016, "FIELD_NOT_UPDATABLE", "A field can't be changed", NotUpdatable;
    NotResettable = 70017, "ENT_CANNOT_RESET", "The entity can't be reset", NotResettable;
    KeyNotFound = 70019, "KEY_NOT_FOUND", "A key is unknown", KeyNotFound;
    KeyExists = 70020, "KEY_EXISTS", "A key is taken, or a range overlaps another", KeyExists;
    InPool = 70021, "SUB_IN_POOL", "The subscriber is in a pool", InPool;
    PoolHasMembers = 70022, "HAS_POOL_MEMBERS", "The pool has members", PoolHasMembers;
    AlreadyMember = 70023, "ALREADY_POOL_MEMBER", "A subscriber is already in a pool", AlreadyMember;
    NotMember = 70025, "NOT_POOL_MEMBER", "A subscriber is not in the pool", NotMember;
    NotAllowed = 70026, "OPER_NOT_ALLOWED", "The operation is not allowed", NotAllowed;
    DocumentNotFound = 70027, "REG_DATA_NOT_FOUND", "The profile has no such document", DocumentNotFound;
    DocumentExists = 70028, "REG_EXISTS", "The document or property exists", DocumentExists;
    InvalidRequest = 70030, "INV_SOAP_XML",
        "A part of the request is missing or out of place, or it refers to an unknown entity",
        Incomplete | EntityNotFound(_);
    Unavailable = 70031, "SERVICE_UNAVAILABLE",
        "Provisioning is disabled, this server is a standby, or its schema lacks a part of the record", BeyondSchema;
    RowNotFound = 70032, "ROW_NOT_FOUND", "No row matches", RowNotFound;
    ValueExists = 70033, "VALUE_EXISTS", "The list already has the value", ValueExists;
    NotAList = 70034, "FLD_NOT_MULTI", "The field is not a list", NotAList;
    SeveralRows = 70035, "MULTIPLE_ROWS_FOUND", "Several rows match", SeveralRows;
    PoolNotFound = 70036, "POOL_NOT_FOUND", "There is no such pool", PoolNotFound;
    InvalidKey = 70037, "INVALID_KEY_VALUE", "A key is malformed", InvalidKey;
    NotCommitted = 70039, "DURABILITY_DEGRADED", "The disk is full or has failed, or too few servers are in reach";
    Unconfirmed = 70040, "DURABILITY_TIMEOUT", "Durability was not confirmed in time, so the outcome is unknown";
    TooBig = 70041, "TOO_BIG_MESSAGE", "The request, or the profile that it would make, is too large", TooLarge;
    MemoryFull = 70042, "MEMORY_FULL", "The server's memory is full";
    KeysDisagree = 70043, "MULTIPLE_KEYS_NOT_MATCH", "The keys belong to different subscribers", KeysDisagree;
    NoKeyLeft = 70044, "ONE_KEY_REQUIRED", "A subscriber needs a key", NoKeyLeft;
    Congestion = 70045, "SYSTEM_CONGESTION", "The server is congested";
    BasicPoolFull = 70051, "MAX_MEMBERS_BASIC_POOL", "A basic pool has at most 25 members", BasicPoolFull;
    TooManyForBasicPool = 70052, "ENTERPRISE_TO_BASIC_POOL_FAILED",
        "The pool has too many members to become basic", TooManyForBasicPool;
    PeerUnreachable = 70053, "REQUEST_TIMEOUT", "Another instance did not answer", PeerUnreachable;
    BadCredentials = 70054, "INVALID_USER_CREDENTIALS", "The user name or password is wrong";
    AutoEnrolledKeyExists = 70055, "AE_KEY_EXISTS", "A key is an auto-enrolled subscriber's", AutoEnrolledKeyExists;
    BadRange = 70056, "BadArguments", "The bounds make no range, or a split would leave one number", BadRange;
    OverlapsSeveralRanges = 70057, "MultiKeyRangeConflict", "The range overlaps several others", OverlapsSeveralRanges;
}

impl From<Overload> for Code {
    fn from(why: Overload) -> Self {
        match why {
            Overload::Congestion => Self::Congestion,
            Overload::MemoryFull => Self::MemoryFull,
        }
    }
}

impl From<Unwritable> for Code {
    fn from(why: Unwritable) -> Self {
        match why {
            Unwritable::Full | Unwritable::Failed | Unwritable::Degraded => Self::NotCommitted,
            Unwritable::Standby | Unwritable::Unready(_) => Self::Unavailable,
            Unwritable::Unconfirmed => Self::Unconfirmed,
        }
    }
}
