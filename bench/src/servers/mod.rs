//! The servers under test, each on loopback with a scratch folder of its own, and gone when dropped.

mod dialbook;
pub mod floor;
mod folder;
mod knot;
mod machine;
mod postgres;
mod process;
mod redis;
mod setup;
mod store;

use std::net::{Ipv4Addr, SocketAddr, TcpListener};
use std::time::Duration;

use anyhow::Result;

pub use self::dialbook::{Dialbook, ShardCounters};
pub use self::folder::Folder;
pub use self::knot::Knot;
pub use self::machine::{Machine, Placement};
pub use self::postgres::Postgres;
use self::process::Process;
pub use self::redis::start_replicated;
pub use self::setup::Setup;
pub use self::store::Store;
use crate::generator::{self, Outcome, Plan};
use crate::protocol::Protocol;

/// What every running server has.
pub struct Running {
    // Declared first, so that the process is gone before its folder is removed.
    process: Process,
    data: Folder,
    pub address: SocketAddr,
    client_cores: machine::Cores,
}

impl Running {
    /// Runs the generator against this server, on the cores that its placement leaves to clients.
    pub fn drive<P: Protocol>(&self, plan: Plan, workload: impl Fn(u64) -> P::Request) -> Result<Outcome> {
        self.as_client(|| generator::run::<P>(self.address, plan, workload))
    }

    /// The same for any other load.
    pub fn as_client(&self, load: impl FnOnce() -> Result<Outcome>) -> Result<Outcome> {
        let before = self.processor_time()?;
        let outcome = self.on_client_cores(load)?;
        Ok(Outcome { server_time: Some(self.processor_time()? - before), ..outcome })
    }

    pub fn on_client_cores<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.client_cores.confine_this_thread()?;
        work().map_err(|error| self.process.explain(error))
    }

    pub fn processor_time(&self) -> Result<Duration> {
        self.process.processor_time()
    }

    pub fn resident_bytes(&self) -> Result<u64> {
        self.process.resident_bytes()
    }

    pub fn disk_bytes(&self) -> Result<u64> {
        self.data.disk_bytes()
    }
}

/// A loopback address for a server that cannot choose a port by itself.
fn free_address() -> Result<SocketAddr> {
    Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?.local_addr()?)
}
