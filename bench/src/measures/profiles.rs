//! UDR's subscriber profiles over SOAP: creating them, reading them, and the memory that they take.

use anyhow::Result;

use super::Bench;
use super::bench::take_turns;
use super::throughput::write_rate;
use crate::contender::Contender;
use crate::generator::{Outcome, Plan, Shape};
use crate::protocol::{ProfileKey, RespProfiles, SoapRead, UdrSoap, UdrSoapReads};
use crate::report::{Comparison, Figure, Report};
use crate::servers::{Dialbook, Setup, Store};
use crate::workload::Profile;

/// The peers have by far the lighter task: they set one short key.
pub fn creates(bench: &Bench) -> Result<Comparison> {
    let shape = Shape::SHALLOW;
    bench.compare(format!("SOAP creates, {shape}"), Contender::STORES, Ok, |&store| {
        if !store.is_dialbook() {
            return write_rate(bench, &Setup::of(store), shape);
        }
        let workload = |index| Profile::new(bench.records, index);
        fresh(bench, store)?.running.drive::<UdrSoap>(bench.round(shape), workload).map(Figure::rate)
    })
}

pub fn reads(bench: &Bench) -> Result<Comparison> {
    let measure = format!("processor time a SOAP read, {}", Shape::SOAP);
    let serve = |build| bench.provisioned(Setup::of(build).without_busy_polling());
    let round = |server: &Dialbook| read(bench, server, ProfileKey::Msisdn).map(Figure::processor_cost);
    bench.compare(measure, Contender::BUILDS, serve, round)
}

pub fn reads_by_imsi(bench: &Bench, report: &mut Report) -> Result<()> {
    for &shards in &bench.shards {
        let measure = format!("SOAP reads by IMSI, {shards} shards, {} deep", Shape::SOAP.depth);
        let serve = |build| bench.provisioned(bench.sharded(build, shards));
        report.add_contrast(bench.contrast([&measure, "by MSISDN"], serve, |server, side| {
            read(bench, server, side.pick(ProfileKey::Imsi, ProfileKey::Msisdn)).map(Figure::rate)
        })?);
    }
    Ok(())
}

/// Here the peers hold the same data, with a key for each of a profile's two.
pub fn memory(bench: &Bench) -> Result<Comparison> {
    let (stores, count) = (bench.machine.present(Contender::STORES), bench.records.population());
    let figures = take_turns(1, &stores, |&store| {
        let Store { running, .. } = fresh(bench, store)?;
        let (plan, workload) = (Plan::counted(Shape::DEEP, count), |index| Profile::new(bench.records, index));
        if store.is_dialbook() {
            running.drive::<UdrSoap>(plan, workload)?;
        } else {
            running.drive::<RespProfiles>(plan, workload)?;
        }
        Ok([Figure::bytes(running.resident_bytes()?).per(count)])
    })?;
    Ok(Comparison::new("resident bytes a profile, as written", stores.into_iter().zip(figures.into_flattened())))
}

fn fresh(bench: &Bench, store: Contender) -> Result<Store> {
    Store::fresh(&bench.machine, &Setup::of(store).listening(&["udr_soap"]))
}

fn read(bench: &Bench, server: &Dialbook, by: ProfileKey) -> Result<Outcome> {
    let workload = |index| SoapRead { profile: Profile::any(bench.records, index), by };
    server.drive::<UdrSoapReads>("udr_soap", bench.round(Shape::SOAP), workload)
}
