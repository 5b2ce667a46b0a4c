//! Answers to the network itself: ENUM against Knot DNS, and Diameter against the peers' `GET`.

use std::net::SocketAddr;

use anyhow::Result;

use super::Bench;
use super::bench::take_turns;
use super::throughput::read_rate;
use crate::contender::Contender;
use crate::generator::{Shape, datagrams};
use crate::protocol::{Naptr, NaptrTcp, Protocol, S13, Sh};
use crate::report::{Comparison, Figure, Report};
use crate::servers::{Dialbook, Knot, Running, Setup};
use crate::workload::Lookup;

struct NameServer {
    running: Running,
    address: SocketAddr,
}

pub fn naptr(bench: &Bench, report: &mut Report) -> Result<()> {
    let contenders = bench.machine.present(&[Contender::ThisBuild, Contender::Released, Contender::Knot]);
    let servers = contenders.iter().map(|&it| name_server(bench, it)).collect::<Result<Vec<_>>>()?;
    let rates = take_turns(bench.rounds, &servers, |NameServer { running, address }| {
        let (plan, workload) = (bench.round(datagrams::SHAPE), |index| Lookup::number(bench.records, index));
        let outcome = running.as_client(|| datagrams::run::<Naptr>(*address, plan, workload))?;
        Ok([Figure::rate(outcome), Figure::bytes(running.resident_bytes()?)])
    })?;
    let answers = format!("NAPTR answers over UDP, {} in flight", datagrams::SHAPE.depth);
    for (at, measure) in [&answers, "resident bytes of the ENUM server"].into_iter().enumerate() {
        report.add_comparison(Comparison::new(measure, contenders.iter().zip(&rates).map(|(&who, it)| (who, it[at]))));
    }
    Ok(())
}

/// It holds the numbers and nothing else, so that its memory can be compared.
fn name_server(bench: &Bench, contender: Contender) -> Result<NameServer> {
    if contender == Contender::Knot {
        let Knot(running) = Knot::serving(&bench.machine, bench.records)?;
        return Ok(NameServer { address: running.address, running });
    }
    let server = Dialbook::fresh(&bench.machine, &Setup::of(contender).listening(&["epap_pdbi", "enum_dns"]))?;
    server.store.load(bench.records)?;
    Ok(NameServer { address: server.address("enum_dns")?, running: server.store.running })
}

/// Over TCP, where the generator is cheap enough to show the server's cost, and every shard has clients.
pub fn misses(bench: &Bench, report: &mut Report) -> Result<()> {
    let records = bench.records;
    for &shards in &bench.shards {
        for shape in [Shape::SHALLOW, Shape::DEEP] {
            let measure = format!("ENUM for unknown numbers, {shards} shards, {} deep", shape.depth);
            let serve = |build| bench.provisioned(bench.sharded(build, shards));
            report.add_contrast(bench.contrast([&measure, "known numbers"], serve, |server, side| {
                let is_known = side.pick(false, true);
                let workload = |index| {
                    if is_known { Lookup::number(records, index) } else { Lookup::Unknown(records.unknown(index)) }
                };
                server.drive::<NaptrTcp>("enum_dns", bench.round(shape), workload).map(Figure::rate)
            })?);
        }
    }
    Ok(())
}

/// Every handset is on a list, so every check is logged too.
pub fn s13(bench: &Bench) -> Result<Comparison> {
    against_get::<S13>(bench, "S13 checks", |index| Lookup::handset(bench.records, index))
}

pub fn sh(bench: &Bench) -> Result<Comparison> {
    against_get::<Sh>(bench, "Sh reads", |index| Lookup::profile(bench.records, index))
}

fn against_get<P: Protocol>(bench: &Bench, name: &str, workload: impl Fn(u64) -> P::Request) -> Result<Comparison> {
    let shape = Shape::SHALLOW;
    let serve =
        |store: Contender| Ok((store, store.is_dialbook().then(|| bench.provisioned(Setup::of(store))).transpose()?));
    bench.compare(format!("{name}, {shape}"), Contender::STORES, serve, |(store, dialbook)| match dialbook {
        Some(server) => server.drive::<P>("diameter", bench.round(shape), &workload).map(Figure::rate),
        None => read_rate(bench, &bench.loaded(*store)?.server, shape),
    })
}
