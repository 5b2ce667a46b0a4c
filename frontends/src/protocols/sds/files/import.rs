//! Loading lines of XML or CSV.

use std::sync::Arc;

use dialbook_domain::routing::{Request, RowKind, Settings};
use dialbook_engine::{KeySet, Procedure, Shard, Txn};

use super::sections;
use super::{csv, xml};
use crate::admission::Access;
use crate::admission::overload::{LoadState, SheddingClass};
use crate::bulk::{self, Cause, ImportBatch, Importer, Loaded};
use crate::protocols::sds::codes::{Code, RequestError};
use crate::registries::Routing;

#[derive(Clone, Copy)]
pub enum Syntax {
    Xml,
    /// With the type of the lines that come next.
    Csv(Option<RowKind>),
}

pub async fn import(shard: &Shard, registry: &Arc<Routing>, syntax: Syntax, batch: ImportBatch) -> Loaded {
    let importer =
        Lines { registry: registry.clone(), settings: registry.settings.get(), syntax, access: batch.access };
    bulk::load(shard, &registry.lock, importer, &batch).await
}

#[derive(Clone)]
struct Lines {
    registry: Arc<Routing>,
    settings: Arc<Settings>,
    syntax: Syntax,
    access: Access,
}

impl Importer for Lines {
    type Step = Request;
    type Error = RequestError;

    fn parse(&mut self, line: &[u8]) -> Option<Result<Request, RequestError>> {
        let line = line.trim_ascii_start();
        if let (Syntax::Csv(_), Some(kind)) = (self.syntax, sections::of_csv_header(line)) {
            self.syntax = Syntax::Csv(Some(kind));
        }
        Some(match self.syntax {
            Syntax::Xml if bulk::is_comment(line) || xml::is_comment(line) => return None,
            Syntax::Csv(_) if csv::is_ignored(line) => return None,
            _ if !self.registry.provisioning.is_on() => Err(Code::ProvisioningProhibited.into()),
            _ if self.access == Access::Read => Err(Code::NoWritePermission.into()),
            Syntax::Xml => xml::parse(line),
            Syntax::Csv(Some(kind)) => csv::parse(kind, line),
            Syntax::Csv(None) => Err(Code::BadImportCommand.because("The line has no data type")),
        })
    }

    fn admit(&self, request: &Request, load_state: LoadState) -> Result<(), RequestError> {
        load_state
            .admit(|| SheddingClass::update(request.may_grow()))
            .map_err(|why| Code::from(why).because(why.reason()))
    }

    fn declare_keys(&self, request: &Request, key_set: &mut KeySet) {
        request.declare_keys(&self.settings, key_set);
    }

    fn run(&self, request: &Request, txn: &mut Txn<'_>) -> Result<(), RequestError> {
        request.run(&self.settings, txn).map(drop).map_err(RequestError::from)
    }

    fn describe(&self, RequestError { code, description }: RequestError) -> Cause {
        Cause { code: code as u32, name: code.name().into(), reason: description.unwrap_or_default().into() }
    }
}
