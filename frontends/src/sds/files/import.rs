//! Loading lines of XML or CSV.

use std::sync::Arc;

use dialbook_domain::routing::{Request, Settings};
use dialbook_engine::{Footprint, Rule, Shard, Txn};

use super::sections::{self, DataType};
use super::{csv, xml};
use crate::files::{self, Cause, Delivery, Importer, Loaded};
use crate::net::Access;
use crate::overload::{Demand, Strain};
use crate::sds::Registry;
use crate::sds::codes::{Code, Failure};

#[derive(Clone, Copy)]
pub enum Syntax {
    Xml,
    /// With the type of the lines that come next.
    Csv(DataType),
}

pub async fn import(shard: &Shard, registry: &Arc<Registry>, syntax: Syntax, batch: Delivery) -> Loaded {
    files::load(
        shard,
        &registry.lock,
        Lines { registry: registry.clone(), settings: registry.settings.get(), syntax, access: batch.access },
        &batch,
    )
    .await
}

#[derive(Clone)]
struct Lines {
    registry: Arc<Registry>,
    settings: Arc<Settings>,
    syntax: Syntax,
    access: Access,
}

impl Importer for Lines {
    type Step = Request;
    type Failure = Failure;

    fn parse(&mut self, line: &[u8]) -> Option<Result<Request, Failure>> {
        let line = line.trim_ascii_start();
        if let (Syntax::Csv(_), Some(kind)) = (self.syntax, sections::of_csv_header(line)) {
            self.syntax = Syntax::Csv(DataType(Some(kind)));
        }
        Some(match self.syntax {
            Syntax::Xml if files::is_comment(line) || xml::is_comment(line) => return None,
            Syntax::Csv(_) if csv::is_remark(line) => return None,
            _ if !self.registry.provisioning.is_on() => Err(Code::ProvisioningProhibited.into()),
            _ if self.access == Access::Read => Err(Code::NoWritePermission.into()),
            Syntax::Xml => xml::parse(line),
            Syntax::Csv(DataType(Some(kind))) => csv::parse(kind, line),
            Syntax::Csv(DataType(None)) => Err(Code::BadImportCommand.because("The line has no data type")),
        })
    }

    fn admit(&self, request: &Request, strain: Strain) -> Result<(), Failure> {
        strain.admit(|| Demand::update(request.may_grow())).map_err(|why| Code::from(why).because(why.reason()))
    }

    fn announce(&self, request: &Request, footprint: &mut Footprint) {
        request.announce(&self.settings, footprint);
    }

    fn run(&self, request: &Request, txn: &mut Txn<'_>) -> Result<(), Failure> {
        request.run(&self.settings, txn).map(drop).map_err(Failure::from)
    }

    fn describe(&self, Failure { code, description }: Failure) -> Cause {
        Cause { code: code as u32, name: code.name().into(), reason: description.unwrap_or_default().into() }
    }
}
