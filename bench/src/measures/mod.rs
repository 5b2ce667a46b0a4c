//! The measures of a comparison, by name.

mod bench;
mod blocks;
mod churn;
mod cluster;
mod command_log;
mod footprint;
mod import;
mod isolation;
mod loaded;
mod mixed;
mod network;
mod pools;
mod profiles;
mod scale;
mod sharding;
mod spread;
mod tail;
mod throughput;

use anyhow::Result;

pub use self::bench::{Bench, Sizes};
pub use self::mixed::MixedTraffic;
use crate::generator::Shape;
use crate::report::Report;

/// Something to measure. Sizes are those of the default `--numbers`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Measure {
    /// Writes of all the numbers: 32 connections, 64 deep
    WritesAll,
    /// Writes to an empty store: 32 connections, 64 deep
    WritesDeep,
    /// Reads: 32 connections, 64 deep
    ReadsDeep,
    /// Writes: 32 connections, 1 deep
    WritesShallow,
    /// Reads: 32 connections, 1 deep
    ReadsShallow,
    /// Writes: 1 connection, 1 deep
    WritesSingle,
    /// Resident bytes a number, as written and after a restart
    Memory,
    /// Time to the first read, after a clean stop and after SIGKILL
    Restart,
    /// Processor time for a SOAP read: 16 connections, 4 deep
    SoapReads,
    /// Writes to three nodes, against the peers with two replicas and `WAIT 1`, and against a lone node
    Cluster,
    /// Writes with the command log against writes without: 32 connections, 64 deep and 1 deep
    CommandLog,
    /// p99 and p99.9 of ENUM, S13 and Sh at a fixed rate, a third of them misses, beside transactions
    Mixed,
    /// A lone reader beside a lone writer of other keys, against that writer on another server
    BesideWriter,
    /// The longest silence of ENUM while a pair's write waits for its dead standby
    DeadStandby,
    /// SOAP reads by IMSI against reads by MSISDN, on each of `--shards`
    SoapImsi,
    /// ENUM for unknown numbers against known ones, 1 and 64 deep, on each of `--shards`
    EnumMisses,
    /// Writes with `max_dns` set against writes without, on each of `--shards`
    Capacity,
    /// Processor time for a pipelined read and write on each of `--shards`, against 1 shard
    ShardCost,
    /// Processor time of an import of a million numbers on 64 shards, against 1 shard
    ImportShards,
    /// Writes and reads with 2 shards and nothing pinned
    TwoShards,
    /// `dialbook import` against PostgreSQL's COPY
    Import,
    /// NAPTR answers over UDP and resident memory against Knot DNS, at a million numbers
    Enum,
    /// S13 checks of a million listed handsets against the peers' GET: 32 connections, 1 deep
    S13,
    /// Sh reads of a million profiles against the peers' GET: 32 connections, 1 deep
    Sh,
    /// UDR profiles created over SOAP, against the peers' bare SET: 32 connections, 1 deep
    SoapCreates,
    /// Resident bytes a UDR profile, at a million
    ProfileMemory,
    /// SDS's `updateSubscriber` over XML: 32 connections, 64 deep
    SdsWrites,
    /// Balance, hops and shared writes with 1, 2, 8 and 32 shards
    Spread,
    /// Resident bytes an SDS route, as written and after a restart (only if named)
    SdsMemory,
    /// Time and memory for each number, at 100 million against 10 million (only if named)
    Scale,
    /// p99.9 at half the maximum rate, during a checkpoint, an export and a full scan (only if named)
    Tail,
    /// Memory and disk after ten times the data's size in updates and deletes (only if named)
    Churn,
    /// Time for each block, at 500,000 blocks against 125,000 (only if named)
    Blocks,
    /// Time to join and leave a UDR pool, of 100,000 members against 10 (only if named)
    Pools,
}

impl Measure {
    /// Whether it is taken when no measure is named.
    pub fn is_usual(self) -> bool {
        !matches!(self, Self::SdsMemory | Self::Scale | Self::Tail | Self::Churn | Self::Blocks | Self::Pools)
    }

    /// Takes the measure, and adds what it finds to `report`.
    pub fn take(self, bench: &Bench, report: &mut Report) -> Result<()> {
        match self {
            Self::WritesAll => report.add_comparison(throughput::writes_of_all(bench)?),
            Self::WritesDeep => report.add_comparison(throughput::writes(bench, Shape::DEEP)?),
            Self::ReadsDeep => report.add_comparison(throughput::reads(bench, Shape::DEEP)?),
            Self::WritesShallow => report.add_comparison(throughput::writes(bench, Shape::SHALLOW)?),
            Self::ReadsShallow => report.add_comparison(throughput::reads(bench, Shape::SHALLOW)?),
            Self::WritesSingle => report.add_comparison(throughput::writes(bench, Shape::SINGLE)?),
            Self::Memory => footprint::memory(bench, report)?,
            Self::Restart => footprint::restart(bench, report)?,
            Self::SoapReads => report.add_comparison(profiles::reads(bench)?),
            Self::Cluster => cluster::measure(bench, report)?,
            Self::CommandLog => command_log::measure(bench, report)?,
            Self::Mixed => mixed::measure(bench, report)?,
            Self::BesideWriter => report.add_contrast(isolation::reader_beside_writer(bench)?),
            Self::DeadStandby => report.add_comparison(isolation::dead_standby(bench)?),
            Self::SoapImsi => profiles::reads_by_imsi(bench, report)?,
            Self::EnumMisses => network::misses(bench, report)?,
            Self::Capacity => sharding::capacity(bench, report)?,
            Self::ShardCost => sharding::processor_time(bench, report)?,
            Self::ImportShards => report.add_contrast(import::on_many_shards(bench)?),
            Self::TwoShards => throughput::two_shards(bench, report)?,
            Self::Import => report.add_comparison(import::rate(bench)?),
            Self::Enum => network::naptr(bench, report)?,
            Self::S13 => report.add_comparison(network::s13(bench)?),
            Self::Sh => report.add_comparison(network::sh(bench)?),
            Self::SoapCreates => report.add_comparison(profiles::creates(bench)?),
            Self::ProfileMemory => report.add_comparison(profiles::memory(bench)?),
            Self::SdsWrites => report.add_comparison(throughput::sds_writes(bench)?),
            Self::Spread => report.add_table(spread::measure(bench)?),
            Self::SdsMemory => footprint::sds_memory(bench, report)?,
            Self::Scale => report.add_contrasts(scale::measure(bench)?),
            Self::Tail => report.add_contrasts(tail::measure(bench)?),
            Self::Churn => report.add_contrasts(churn::measure(bench)?),
            Self::Blocks => report.add_contrasts(blocks::measure(bench)?),
            Self::Pools => report.add_contrast(pools::measure(bench)?),
        }
        Ok(())
    }
}
