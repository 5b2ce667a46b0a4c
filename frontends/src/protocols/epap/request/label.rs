//! The names of parameters, and sets of them.

macro_rules! labels {
    ($($label:ident = $word:literal $(| $alias:literal)*,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Label {
            $($label,)*
        }

        impl Label {
            #[inline(always)]
            pub fn named(text: &[u8]) -> Option<Self> {
                match text {
                    $($word $(| $alias)* => Some(Self::$label),)*
                    _ => None,
                }
            }

            pub fn word(self) -> &'static str {
                let word: &[u8] = match self {
                    $(Self::$label => $word,)*
                };
                str::from_utf8(word).expect("labels are ASCII")
            }
        }
    };
}

labels! {
    Dn = b"dn", Bdn = b"bdn", Edn = b"edn", Imsi = b"imsi", Bimsi = b"bimsi", Eimsi = b"eimsi",
    Pt = b"pt", Sp = b"sp", Rn = b"rn", Vms = b"vms", Grn = b"grn", Asd = b"asd", St = b"st", Nsdn = b"nsdn",
    Cgbl = b"cgbl", Cdbl = b"cdbl", Lsblset = b"lsblset", Split = b"split",

    Id = b"id", Bid = b"bid", Eid = b"eid", Pctype = b"pctype", Pc = b"pc", Gc = b"gc", Ri = b"ri", Ssn = b"ssn",
    Ccgt = b"ccgt", Ntt = b"ntt", Nnai = b"nnai", Nnp = b"nnp", Da = b"da", Srfimsi = b"srfimsi",

    Imei = b"imei", Bimei = b"bimei", Eimei = b"eimei", Svn = b"svn",
    Allow = b"allow" | b"white", Gray = b"gray" | b"grey", Block = b"block" | b"black",

    Type = b"type", Force = b"force", Timeout = b"timeout", Data = b"data", Num = b"num",

    Version = b"version", Txnmode = b"txnmode", Rspsize = b"rspsize", Endchar = b"endchar",
    Idletimeout = b"idletimeout", Switchactn = b"switchactn", Dsmrpt = b"dsmrpt", Dsmrptfreq = b"dsmrptfreq",
    Dsmrptperc = b"dsmrptperc", Side = b"side", Percent = b"percent", Level = b"level", Clli = b"clli",
    Cardloc = b"cardloc", Status = b"status",
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Labels(u64);

impl Labels {
    pub const NONE: Self = Self(0);

    #[inline]
    pub const fn of(labels: &[Label]) -> Self {
        match labels {
            [] => Self::NONE,
            [first, rest @ ..] => Self(1 << *first as u8 | Self::of(rest).0),
        }
    }

    #[inline]
    pub const fn and(self, more: Self) -> Self {
        Self(self.0 | more.0)
    }

    #[inline]
    pub fn with(self, label: Label) -> Self {
        Self(self.0 | 1 << label as u8)
    }

    #[inline]
    pub fn has(self, label: Label) -> bool {
        self.0 & 1 << label as u8 != 0
    }

    #[inline]
    pub fn has_all(self, others: Self) -> bool {
        self.and(others) == self
    }

    #[inline]
    pub fn has_any(self, others: Self) -> bool {
        self.0 & others.0 != 0
    }
}

/// A constant set of labels, and of other sets after a semicolon.
macro_rules! set {
    ($($label:ident),* $(; $($more:expr),*)?) => {
        const { $crate::protocols::epap::request::Labels::of(&[$(Label::$label),*]) $($(.and($more))*)? }
    };
}

pub(super) use set;
