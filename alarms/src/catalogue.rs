//! Every alarm and event. Numbers from 14100 are SDS's, and those from 90000 are our own.

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Minor,
    Major,
    Critical,
}

impl Severity {
    pub fn word(self) -> &'static str {
        ["minor", "major", "critical"][self as usize]
    }
}

macro_rules! catalogue {
    ($kind:ident { $($variant:ident = $number:literal $name:literal $($severity:ident)?,)* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
        pub enum $kind {
            $($variant = $number,)*
        }

        impl $kind {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            pub fn number(self) -> u32 {
                self as u32
            }

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }
        }

        catalogue!(@severities $kind $($($variant $severity)?)*);
    };
    (@severities $kind:ident) => {};
    (@severities $kind:ident $($variant:ident $severity:ident)+) => {
        impl $kind {
            pub fn severity(self) -> Severity {
                match self {
                    $(Self::$variant => Severity::$severity,)+
                }
            }
        }
    };
}

catalogue!(Alarm {
    InterfaceDisabled = 14100 "Interface Disabled" Critical,
    NoRemoteClients = 14101 "No Remote Client Connections" Major,
    ConnectionFailed = 14102 "Connection Failed" Major,
    InvalidConfiguration = 14103 "Invalid Provisioning Configuration" Major,
    ImportThrottled = 14140 "Import Throttled" Major,
    ImportInitializationFailed = 14150 "Import Initialization Failed" Major,
    ImportGenerationFailed = 14151 "Import Generation Failed" Major,
    ImportTransferFailed = 14152 "Import Transfer Failed" Major,
    ExportInitializationFailed = 14153 "Export Initialization Failed" Major,
    ExportGenerationFailed = 14154 "Export Generation Failed" Major,
    ExportTransferFailed = 14155 "Export Transfer Failed" Major,

    MemoryHigh = 90001 "Memory High" Minor,
    MemoryVeryHigh = 90002 "Memory Very High" Major,
    MemoryFull = 90003 "Memory Full" Critical,
    Congestion = 90004 "Congestion" Major,
    DiskFull = 90005 "Disk Full" Critical,
    DiskFailed = 90006 "Disk Failed" Critical,
    CommandLogFailed = 90007 "Command Log Failed" Major,

    NoLeader = 90100 "No Leader" Critical,
    NodeUnreachable = 90101 "Node Unreachable" Major,
    DurabilityDegraded = 90102 "Durability Degraded" Critical,
    NodeFenced = 90103 "Node Fenced" Critical,
    SchemaMismatch = 90104 "Schema Mismatch" Major,

    PoolPeerUnreachable = 90200 "Pool Peer Unreachable" Major,
    PoolRangeConflict = 90201 "Pool Range Conflict" Major,

    EirLogIncomplete = 90300 "EIR Log Incomplete" Minor,
});

catalogue!(Event {
    ConnectionEstablished = 14120 "Connection Established",
    ConnectionTerminated = 14121 "Connection Terminated",
    ConnectionDenied = 14122 "Connection Denied",
    ImportSuccessful = 14160 "Import Successful",
    ExportSuccessful = 14161 "Export Successful",

    SettingsReloaded = 90500 "Settings Reloaded",
});

impl Alarm {
    /// How long after it was last raised it clears by itself.
    pub fn lifetime(self) -> Option<Duration> {
        match self.number() {
            14102 => Some(Duration::from_secs(300)),
            14140 => Some(Duration::from_secs(5)),
            14150..=14155 => Some(Duration::from_hours(12)),
            _ => None,
        }
    }
}
