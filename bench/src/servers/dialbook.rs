//! dialbook, with its default settings, reached only as its users reach it.

use std::fs;
use std::io::{self, BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpStream};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use memchr::memmem::Finder;
use serde::Deserialize;

use super::process::run;
use super::store::Dialect;
use super::{Folder, Machine, Process, Running, Setup, Store, free_address};
use crate::generator::{self, Outcome, Plan};
use crate::protocol::{Pdbi, Protocol};
use crate::workload::routing_numbers;

/// There is room for a run's connections while the last run's are still closing.
const LISTENER: &str = "listen = \"127.0.0.1:0\"\nmax_connections = 128\n";

/// How long a checkpoint, or the next part of a scan, may take.
const PATIENCE: Duration = Duration::from_secs(600);

pub struct Dialbook {
    /// Its first listener.
    pub store: Store,
    admin: SocketAddr,
    binary: PathBuf,
}

/// What a shard holds, and what it has done since the server started.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct ShardCounters {
    pub records: u64,
    pub requests: u64,
    /// Messages sent to other shards.
    pub hops: u64,
    /// Writes to memory that all cores share.
    pub shared_writes: u64,
}

impl Dialbook {
    /// Starts on whatever `data` holds, and returns once requests are taken.
    pub fn start(machine: &Machine, setup: &Setup, data: Folder) -> Result<Self> {
        let config = data.path().join("dialbook.toml");
        let sections = setup.listeners.iter().chain(&["admin"]).map(|name| format!("[{name}]\n{LISTENER}"));
        fs::write(&config, sections.collect::<String>() + &setup.settings)?;
        let binary = machine.program(setup.contender)?.to_owned();
        let mut command = machine.server_cores(setup.placement).command(&binary);
        command.args(["serve", "--shards", &setup.placement.shards().to_string()]);
        command.arg("--config").arg(config).arg("--data").arg(data.path().join("data"));
        let process = Process::spawn(setup.contender.name(), &mut command)?;
        let (address, admin) = process.wait_for(|| listeners(&process.output(), setup.listeners[0]))?;
        let running = Running { process, data, address, client_cores: machine.client_cores(setup.placement) };
        let dialect = if setup.listeners[0] == "sds_xml" { Dialect::SdsXml } else { Dialect::Pdbi };
        Ok(Self { store: Store { running, dialect }, admin, binary })
    }

    /// Starts empty, except that an SDS has a destination for each routing number.
    pub fn fresh(machine: &Machine, setup: &Setup) -> Result<Self> {
        let server = Self::start(machine, setup, machine.folder()?)?;
        if server.store.dialect == Dialect::SdsXml {
            let file = server.running().data.path().join("import_bench_destination.csv");
            let lines = routing_numbers().map(|name| [b"U,", &name[..], b",ltehss,,example.net\n"].concat());
            fs::write(&file, lines.flatten().collect::<Vec<u8>>())?;
            server.import(&file)?;
        }
        Ok(server)
    }

    /// The voters of a new cluster, with the active one first.
    pub fn cluster(machine: &Machine, setup: &Setup, voters: usize) -> Result<Vec<Self>> {
        let member = |id| Ok(format!("{{ id = {id}, address = \"{}\" }}", free_address()?));
        let members = (0..voters).map(member).collect::<Result<Vec<_>>>()?.join(", ");
        let start = |id| {
            let cluster = format!("[cluster]\nnode_id = {id}\nsecret = \"benchmark\"\nmembers = [{members}]\n");
            Self::fresh(machine, &setup.clone().with(&cluster))
        };
        let mut nodes = (0..voters).map(start).collect::<Result<Vec<_>>>()?;
        let says_yes = |node: &Self, route| http().get(format!("http://{}/{route}", node.admin)).call().is_ok();
        let active = nodes[0].running().process.wait_for(|| {
            std::thread::sleep(Duration::from_millis(50));
            let have_joined = nodes.iter().all(|node| says_yes(node, "readyz"));
            nodes.iter().position(|node| have_joined && says_yes(node, "active"))
        })?;
        nodes.swap(0, active);
        Ok(nodes)
    }

    pub fn running(&self) -> &Running {
        &self.store.running
    }

    /// The address of the listener that has this section in the settings.
    pub fn address(&self, listener: &str) -> Result<SocketAddr> {
        let found = listeners(&self.running().process.output(), listener);
        Ok(found.with_context(|| format!("{listener} is not listening"))?.0)
    }

    /// Runs the generator against one of the listeners.
    pub fn drive<P: Protocol>(
        &self,
        listener: &str,
        plan: Plan,
        workload: impl Fn(u64) -> P::Request,
    ) -> Result<Outcome> {
        let address = self.address(listener)?;
        self.running().as_client(|| generator::run::<P>(address, plan, workload))
    }

    /// Writes a checkpoint, and returns when it is done.
    pub fn checkpoint(&self) -> Result<()> {
        let response = http().post(format!("http://{}/v1/checkpoint", self.admin)).send_empty();
        response.map(drop).context("cannot write a checkpoint")
    }

    pub fn shard_counters(&self) -> Result<Vec<ShardCounters>> {
        #[derive(Deserialize)]
        struct Engine {
            shards: Vec<ShardCounters>,
        }
        let response = http().get(format!("http://{}/v1/engine", self.admin)).call();
        let body = response.context("cannot read the engine's counters")?.body_mut().read_to_vec()?;
        Ok(serde_json::from_slice::<Engine>(&body)?.shards)
    }

    /// Runs `dialbook import`, in which every line must load.
    pub fn import(&self, file: &Path) -> Result<()> {
        let mut command = self.running().client_cores.command(&self.binary);
        run(command.args(["import", "--server", &self.admin.to_string()]).arg(file)).map(drop)
    }

    /// Fetches what `dialbook export` would, and discards it. Starting that program would hold up the generator.
    pub fn export(&self) -> Result<()> {
        let response = http().get(format!("http://{}/v1/export?format=pdbi", self.admin)).call();
        let mut body = response.context("cannot start an export")?.into_body().into_reader();
        io::copy(&mut body, &mut io::sink()).map(drop).context("an export was cut short")
    }

    /// Retrieves every number over PDBI, and checks that there are `expected` of them.
    pub fn scan(&self, expected: u64) -> Result<()> {
        let mut stream = TcpStream::connect(self.running().address)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.write_all(&[Pdbi::GREETING, b"rtrv_sub(bdn 00000, edn fffffffffffffff)\0"].concat())?;
        let found = count_scanned(BufReader::with_capacity(64 * 1024, stream))?;
        ensure!(found == expected, "a full scan found {found} numbers of {expected}");
        Ok(())
    }
}

/// A client that goes straight to the server, whatever proxy the environment names.
fn http() -> ureq::Agent {
    ureq::Agent::config_builder().proxy(None).timeout_global(Some(PATIENCE)).build().into()
}

/// The addresses of `listener` and of the admin API, once the whole `ready` line has been printed.
fn listeners(output: &str, listener: &str) -> Option<(SocketAddr, SocketAddr)> {
    let line = output.split_inclusive('\n').find(|line| line.starts_with("ready") && line.ends_with('\n'))?;
    let address =
        |name| line.split_whitespace().find_map(|word| word.strip_prefix(name)?.strip_prefix('=')?.parse().ok());
    address(listener).zip(address("admin"))
}

/// Counts the numbers in the segments that follow the reply to the greeting.
fn count_scanned(replies: impl BufRead) -> Result<u64> {
    let record = Finder::new("dn (id ");
    let mut found = 0;
    for segment in replies.split(0).skip(1) {
        let segment = segment?;
        found += record.find_iter(&segment).count() as u64;
        if segment.starts_with(b"rsp (rc 0,") {
            break;
        }
        ensure!(segment.starts_with(b"rsp (rc 1016,"), "a full scan failed: {}", segment.escape_ascii());
    }
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_ready_line_counts_only_when_whole() {
        let output = "recovering\nready epap_pdbi=127.0.0.1:5873 admin=127.0.0.1:8080\n";
        assert_eq!(listeners(output, "epap_pdbi").map(|(pdbi, admin)| (pdbi.port(), admin.port())), Some((5873, 8080)));
        assert_eq!(listeners(&output[..output.len() - 2], "epap_pdbi"), None);
    }

    #[test]
    fn a_scan_is_counted_across_segments() {
        let start = "rsp (rc 0, data (connectId 1, side active))\0\
                     rsp (rc 1016, data (segment 1, dns (dn (id 44001), dn (id 44002))))\0";
        let count = |end: &str| count_scanned([start, end].concat().as_bytes()).ok();
        assert_eq!(count("rsp (rc 0, data (segment 2, dns (dn (id 44003))))\0"), Some(3));
        assert_eq!(count("rsp (rc 1013)\0"), None);
    }
}
