//! A server that the generator can write numbers to and read them from, whichever it is.

use anyhow::{Result, bail};
use rustix::process::Signal;

use super::{Dialbook, Folder, Machine, Running, Setup, floor, redis};
use crate::contender::Contender;
use crate::generator::{Outcome, Plan, Shape};
use crate::protocol::{Pdbi, PdbiFloor, Resp, SdsXml};
use crate::workload::{NumberRequest, Numbers, Operation};

pub struct Store {
    pub running: Running,
    pub(super) dialect: Dialect,
}

/// The protocol in which a store is asked about numbers.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Dialect {
    Pdbi,
    SdsXml,
    Floor,
    Resp,
}

impl Store {
    /// Starts on whatever `data` holds, and returns once requests are taken.
    pub fn start(machine: &Machine, setup: &Setup, data: Folder) -> Result<Self> {
        Ok(match setup.contender {
            Contender::ThisBuild | Contender::Released => Dialbook::start(machine, setup, data)?.store,
            Contender::Floor => Self { running: floor::start(machine, setup, data)?, dialect: Dialect::Floor },
            Contender::Valkey | Contender::Redis => {
                Self { running: redis::start(machine, setup, data)?, dialect: Dialect::Resp }
            }
            Contender::Postgres | Contender::Knot => bail!("the generator cannot write to {}", setup.contender),
        })
    }

    /// Starts with no numbers.
    pub fn fresh(machine: &Machine, setup: &Setup) -> Result<Self> {
        if setup.contender.is_dialbook() {
            return Ok(Dialbook::fresh(machine, setup)?.store);
        }
        Self::start(machine, setup, machine.folder()?)
    }

    /// Stops cleanly, in the way that makes the next start quickest.
    pub fn stop(self) -> Result<Folder> {
        if self.dialect == Dialect::Resp {
            redis::rewrite_log(&self.running)?;
        }
        self.running.process.stop(Signal::TERM)?;
        Ok(self.running.data)
    }

    /// Ends the server with SIGKILL.
    pub fn kill(self) -> Folder {
        let Running { process, data, .. } = self.running;
        drop(process);
        data
    }

    pub fn send(&self, plan: Plan, workload: impl Fn(u64) -> NumberRequest) -> Result<Outcome> {
        match self.dialect {
            Dialect::Pdbi => self.running.drive::<Pdbi>(plan, workload),
            Dialect::SdsXml => self.running.drive::<SdsXml>(plan, workload),
            Dialect::Floor => self.running.drive::<PdbiFloor>(plan, workload),
            Dialect::Resp => self.running.drive::<Resp>(plan, workload),
        }
    }

    /// Runs `operation` on `numbers`, as `plan` says.
    pub fn drive(&self, numbers: Numbers, operation: Operation, plan: Plan) -> Result<Outcome> {
        self.send(plan, |index| numbers.request(operation, index))
    }

    /// Writes the whole population.
    pub fn load(&self, numbers: Numbers) -> Result<Outcome> {
        self.drive(numbers, Operation::Write, Plan::counted(Shape::DEEP, numbers.population()))
    }
}
