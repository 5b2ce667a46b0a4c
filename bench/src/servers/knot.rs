//! Knot DNS, with one worker of each kind and its defaults otherwise.

use std::fs;

use anyhow::Result;

use super::{Machine, Placement, Process, Running, free_address};
use crate::contender::Contender;
use crate::protocol::Naptr;
use crate::workload::{Numbers, Operation};

const APEX: &str =
    "e164.arpa. 60 SOA localhost. hostmaster.localhost. 1 3600 600 86400 60\ne164.arpa. 60 NS localhost.\n";

pub struct Knot(pub Running);

impl Knot {
    /// Starts pinned, with a NAPTR for each number.
    pub fn serving(machine: &Machine, numbers: Numbers) -> Result<Self> {
        let (data, address, mut zone) = (machine.folder()?, free_address()?, APEX.as_bytes().to_vec());
        (0..numbers.population()).for_each(|at| Naptr::write_record(&numbers.request(Operation::Write, at), &mut zone));
        fs::write(data.path().join("zone"), zone)?;
        let (folder, ip, port) = (data.path().display(), address.ip(), address.port());
        let config = format!(
            "server:\n  listen: {ip}@{port}\n  rundir: \"{folder}\"\n  udp-workers: 1\n  tcp-workers: 1\n  \
             background-workers: 1\ndatabase:\n  storage: \"{folder}\"\nlog:\n  - target: stderr\n    any: info\n\
             zone:\n  - domain: e164.arpa\n    file: \"{folder}/zone\"\n    journal-content: none\n"
        );
        fs::write(data.path().join("knot.conf"), config)?;
        let mut command = machine.server_cores(Placement::Pinned).command(machine.program(Contender::Knot)?);
        let process =
            Process::spawn(Contender::Knot.name(), command.arg("--config").arg(data.path().join("knot.conf")))?;
        process.wait_for(|| process.output().contains("loaded, serial").then_some(()))?;
        Ok(Self(Running { process, data, address, client_cores: machine.client_cores(Placement::Pinned) }))
    }
}
