//! How work spreads over shards, from the server's own counters.
//!
//! No rate is shown: with more shards than cores it would measure the kernel's scheduler. The counts still tell what
//! real cores would have to do, though how full a batch gets depends on timing.

use anyhow::Result;

use super::Bench;
use crate::generator::{Plan, Shape};
use crate::report::Table;
use crate::servers::{Dialbook, Setup, ShardCounters};
use crate::workload::Operation;

const HEADINGS: &[&str] = &[
    "shards",
    "work",
    "records, fullest shard / mean",
    "requests, busiest shard / mean",
    "hops a request",
    "shared writes a request",
];

pub fn measure(bench: &Bench) -> Result<Table> {
    let numbers = bench.records;
    let population = numbers.population();
    let runs = [
        ("writes", Operation::Write, Plan::counted(Shape::DEEP, population)),
        ("reads", Operation::Read, Plan::counted(Shape::DEEP, population)),
        ("writes", Operation::Write, Plan::counted(Shape::SHALLOW, population / 50).starting_at(population)),
        ("reads", Operation::Read, Plan::counted(Shape::SHALLOW, population / 50)),
    ];
    let mut table = Table::new(HEADINGS);
    for shards in [1, 2, 8, 32] {
        let server = Dialbook::fresh(&bench.machine, &Setup::default().unpinned(shards))?;
        for (name, operation, plan) in runs {
            let before = server.shard_counters()?;
            let sent = server.store.drive(numbers, operation, plan)?.requests;
            let ratios = ratios(&before, &server.shard_counters()?, sent);
            let [records, requests, hops, shared] = ratios.map(|ratio| format!("{ratio:.3}"));
            table.push([shards.to_string(), format!("{name}, {}", plan.shape), records, requests, hops, shared]);
        }
    }
    Ok(table)
}

/// The last four columns, for a run of `sent` requests.
fn ratios(before: &[ShardCounters], after: &[ShardCounters], sent: u64) -> [f64; 4] {
    let growth = |counter: fn(&ShardCounters) -> u64| {
        after.iter().zip(before).map(move |(after, before)| counter(after) - counter(before))
    };
    [
        imbalance(after.iter().map(|shard| shard.records)),
        imbalance(growth(|shard| shard.requests)),
        growth(|shard| shard.hops).sum::<u64>() as f64 / sent as f64,
        growth(|shard| shard.shared_writes).sum::<u64>() as f64 / sent as f64,
    ]
}

/// The largest share over the mean share, which is 1 when all are equal.
fn imbalance(shares: impl ExactSizeIterator<Item = u64> + Clone) -> f64 {
    let mean = shares.clone().sum::<u64>() as f64 / shares.len() as f64;
    shares.max().unwrap_or(0) as f64 / mean
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_run_itself_counts() {
        let shard = |records, requests, hops, shared_writes| ShardCounters { records, requests, hops, shared_writes };
        let before = [shard(0, 500, 7, 9), shard(0, 0, 0, 0)];
        let after = [shard(50, 575, 17, 109), shard(50, 25, 15, 100)];
        assert_eq!(ratios(&before, &after, 100), [1.0, 1.5, 0.25, 2.0]);
    }
}
