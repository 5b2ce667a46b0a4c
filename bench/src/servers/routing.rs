//! dialbook as an SDS.

use std::fs;

use anyhow::Result;

use super::{Dialbook, Folder, Machine, Placement, Running, Store};
use crate::protocol::SdsXml;
use crate::workload::routing_numbers;

pub struct Routing(Dialbook);

impl Store for Routing {
    const NAME: &str = "dialbook's routing registry";

    type Protocol = SdsXml;

    fn start(machine: &Machine, placement: Placement, data: Folder) -> Result<Self> {
        Dialbook::start_with("sds_xml", machine, placement, data).map(Self)
    }

    /// With a destination for each routing number.
    fn fresh(machine: &Machine, placement: Placement) -> Result<Self> {
        let server = Self::start(machine, placement, machine.folder()?)?;
        let file = server.running().data.path().join("import_bench_destination.csv");
        let lines = routing_numbers().map(|name| [b"U,", &name[..], b",ltehss,,example.net\n"].concat());
        fs::write(&file, lines.flatten().collect::<Vec<u8>>())?;
        server.0.import(&file)?;
        Ok(server)
    }

    fn stop(self) -> Result<Folder> {
        self.0.stop()
    }

    fn running(&self) -> &Running {
        self.0.running()
    }

    fn into_running(self) -> Running {
        self.0.into_running()
    }
}
