//! The file formats, and whose code reads and writes each.

use std::io;
use std::str::FromStr;
use std::sync::Arc;

use dialbook_domain::{portability, routing, subscribers};
use dialbook_engine::{Shard, Store, TableId};
use serde::Deserialize;

use super::{ImportBatch, Loaded, Options, Output};
use crate::protocols::sds::files::Syntax;
use crate::protocols::{epap, sds, udr};
use crate::registries::ServerContext;
use crate::registries::write_lock::WriteLock;

#[derive(Clone, Copy, Debug, Deserialize, PartialEq, Eq)]
#[serde(try_from = "String")]
pub enum Format {
    Pdbi,
    Table,
    EpapRaw,
    UdrXml,
    SdsXml,
    SdsCsv,
}

impl Format {
    const ALL: [Self; 6] = [Self::Pdbi, Self::Table, Self::EpapRaw, Self::UdrXml, Self::SdsXml, Self::SdsCsv];

    pub fn name(self) -> &'static str {
        match self {
            Self::Pdbi => "pdbi",
            Self::Table => "table",
            Self::EpapRaw => "epap-raw",
            Self::UdrXml => "udr-xml",
            Self::SdsXml => "sds-xml",
            Self::SdsCsv => "sds-csv",
        }
    }

    /// Of the files that scheduled exports write.
    pub fn extension(self) -> &'static str {
        match self {
            Self::Pdbi => "pdbi",
            Self::UdrXml | Self::SdsXml => "xml",
            Self::Table | Self::EpapRaw | Self::SdsCsv => "csv",
        }
    }

    /// What an import's log calls a code.
    pub(super) fn code_word(self) -> &'static str {
        if matches!(self, Self::UdrXml | Self::SdsXml) { "error" } else { "rc" }
    }

    /// That of its registry.
    pub fn lock(self, server: &ServerContext) -> &Arc<WriteLock> {
        match self {
            Self::Pdbi | Self::Table | Self::EpapRaw => &server.portability.lock,
            Self::UdrXml => &server.subscribers.lock,
            Self::SdsXml | Self::SdsCsv => &server.routing.lock,
        }
    }

    /// Those that an export reads.
    pub fn tables(self) -> Vec<TableId> {
        match self {
            Self::Pdbi | Self::Table | Self::EpapRaw => portability::tables::ALL.into(),
            Self::UdrXml => subscribers::tables::ALL.into(),
            Self::SdsXml | Self::SdsCsv => routing::tables::ALL.into(),
        }
    }
}

impl Options {
    /// For options that have passed [`check_batch`](Self::check_batch).
    pub async fn import(&self, shard: &Shard, to: &ServerContext, batch: ImportBatch) -> Loaded {
        let csv = Syntax::Csv(self.data_type.unwrap_or_default());
        match self.format {
            Format::Pdbi => epap::files::import(shard, &to.portability, batch).await,
            Format::Table | Format::EpapRaw => unreachable!("no batch is of this format"),
            Format::UdrXml => udr::files::import(shard, &to.subscribers, batch).await,
            Format::SdsXml => sds::files::import(shard, &to.routing, Syntax::Xml, batch).await,
            Format::SdsCsv => sds::files::import(shard, &to.routing, csv, batch).await,
        }
    }

    pub fn export(&self, snapshot: &Store, from: &ServerContext, output: &mut Output) -> io::Result<()> {
        match self.format {
            Format::Pdbi => epap::files::export_pdbi(
                snapshot,
                crate::protocols::epap::Prefixes::of(&from.portability.settings.get()),
                output,
            ),
            Format::Table => unreachable!("it is for import only"),
            Format::EpapRaw => epap::files::export_raw(snapshot, self.delimiter.unwrap_or_default(), output),
            Format::UdrXml => udr::files::export(snapshot, &from.subscribers.setup, output),
            Format::SdsXml => sds::files::export_xml(snapshot, &from.engine, self, output),
            Format::SdsCsv => sds::files::export_csv(snapshot, &from.engine, self, output),
        }
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        let known = Self::ALL.into_iter().find(|format| format.name() == name);
        known.ok_or_else(|| format!("the formats are {}", Self::ALL.map(Self::name).join(", ")))
    }
}

impl TryFrom<String> for Format {
    type Error = String;

    fn try_from(name: String) -> Result<Self, String> {
        name.parse()
    }
}
