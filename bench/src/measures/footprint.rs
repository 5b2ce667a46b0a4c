//! What holding the numbers costs: memory, and the time to restart. Each is taken once, as the stores are loaded.

use std::rc::Rc;

use anyhow::Result;

use super::Bench;
use super::loaded::Loaded;
use crate::contender::Contender;
use crate::report::{Comparison, Figure, Report};
use crate::servers::Setup;

type Stores = Vec<(Contender, Rc<Loaded>)>;

pub fn memory(bench: &Bench, report: &mut Report) -> Result<()> {
    add_memory("a number", &stores(bench, |store| bench.loaded(store))?, report);
    Ok(())
}

/// The peers hold a route as they hold a number.
pub fn sds_memory(bench: &Bench, report: &mut Report) -> Result<()> {
    let load = |store: Contender| {
        if !store.is_dialbook() {
            return bench.loaded(store);
        }
        Loaded::new(&bench.machine, Setup::of(store).listening(&["sds_xml"]), bench.numbers).map(Rc::new)
    };
    add_memory("an SDS route", &stores(bench, load)?, report);
    Ok(())
}

pub fn restart(bench: &Bench, report: &mut Report) -> Result<()> {
    let stores = stores(bench, |store| bench.loaded(store))?;
    report.add_comparison(row("restart after a clean stop", &stores, |it| it.restart_after_stop));
    report.add_comparison(row("restart after SIGKILL", &stores, |it| it.restart_after_kill));
    Ok(())
}

fn stores(bench: &Bench, load: impl Fn(Contender) -> Result<Rc<Loaded>>) -> Result<Stores> {
    bench.machine.present(Contender::STORES).into_iter().map(|store| Ok((store, load(store)?))).collect()
}

fn add_memory(record: &str, stores: &Stores, report: &mut Report) {
    let name = |when| format!("resident bytes {record}, {when}");
    report.add_comparison(row(&name("as written"), stores, |it| it.memory_as_written));
    report.add_comparison(row(&name("after a restart"), stores, |it| it.memory_after_restart));
}

fn row(measure: &str, stores: &Stores, figure: fn(&Loaded) -> Figure) -> Comparison {
    Comparison::new(measure, stores.iter().map(|(store, loaded)| (*store, figure(loaded))))
}
