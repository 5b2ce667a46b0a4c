//! The codes of a `<res>`, and which refusal gets which.

use dialbook_domain::subscribers::Refusal;

macro_rules! codes {
    ($($name:ident = $number:literal, $text:literal $(, $($refusal:ident $(($any:tt))?)|+)?;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Code {
            $($name = $number,)*
        }

        impl Code {
            /// For logs. Replies carry only the number.
            pub fn text(self) -> &'static str {
                match self {
                    $(Self::$name => $text,)*
                }
            }
        }

        impl From<Refusal> for Code {
            fn from(refusal: Refusal) -> Self {
                match refusal {
                    $($($(Refusal::$refusal $(($any))?)|+ => Self::$name,)?)*
                }
            }
        }
    };
}

codes! {
    Success = 0, "success";
    NotProcessed = 1, "undone or skipped, as another request of the block failed";
    UnknownEntity = 70000, "the schema has no such entity", UnknownEntity;
    UnsupportedVersion = 70003, "the document's version is not supported", UnsupportedVersion;
    NoVersion = 70004, "the document has no version", NoVersion;
    SeveralVersions = 70005, "the document has more than one version", SeveralVersions;
    InvalidValue = 70006, "a field can't hold the value given", InvalidValue | WrongEntityType;
    WrongCount = 70007, "a field occurs too often, or a required one is missing", WrongCount;
    UnnamedRow = 70008, "a row has no name", UnnamedRow;
    InvalidXml = 70009, "an ill-formed document, a pool id mixed with other keys, or Split while splitting is off",
        IllFormedDocument | MixedKeys | SplitDisabled;
    UnknownField = 70015, "the schema has no such field", UnknownField;
    NotUpdatable = 70016, "a field can't be changed", NotUpdatable;
    NotResettable = 70017, "the entity can't be reset", NotResettable;
    KeyNotFound = 70019, "a key is unknown", KeyNotFound;
    KeyExists = 70020, "a key is taken, or a range overlaps another", KeyExists;
    InPool = 70021, "the subscriber is in a pool", InPool;
    PoolHasMembers = 70022, "the pool has members", PoolHasMembers;
    AlreadyMember = 70023, "a subscriber is already in a pool", AlreadyMember;
    NotMember = 70025, "a subscriber is not in the pool", NotMember;
    NotAllowed = 70026, "the operation is not allowed", NotAllowed;
    DocumentNotFound = 70027, "the profile has no such document", DocumentNotFound;
    DocumentExists = 70028, "the document or property exists", DocumentExists;
    InvalidRequest = 70030, "a part of the request is missing or out of place, or it refers to an unknown entity",
        Incomplete | EntityNotFound(_);
    Unavailable = 70031, "provisioning is disabled";
    RowNotFound = 70032, "no row matches", RowNotFound;
    ValueExists = 70033, "the list already has the value", ValueExists;
    NotAList = 70034, "the field is not a list", NotAList;
    SeveralRows = 70035, "several rows match", SeveralRows;
    PoolNotFound = 70036, "there is no such pool", PoolNotFound;
    InvalidKey = 70037, "a key is malformed", InvalidKey;
    TooBig = 70041, "the request, or the profile that it would make, is too large", TooLarge;
    KeysDisagree = 70043, "the keys belong to different subscribers", KeysDisagree;
    NoKeyLeft = 70044, "a subscriber needs a key", NoKeyLeft;
    BasicPoolFull = 70051, "a basic pool has at most 25 members", BasicPoolFull;
    TooManyForBasicPool = 70052, "the pool has too many members to become basic", TooManyForBasicPool;
    PeerUnreachable = 70053, "another instance did not answer", PeerUnreachable;
    BadCredentials = 70054, "the user name or password is wrong";
    BadRange = 70056, "the bounds make no range, or a split would leave one number", BadRange;
    OverlapsSeveralRanges = 70057, "the range overlaps several others", OverlapsSeveralRanges;
}
