//! Loading lines of `ent_`, `upd_` and `dlt_` requests.

use std::sync::Arc;

use dialbook_domain::portability::{Settings, Update};
use dialbook_engine::{KeySet, Procedure, Shard, Txn};

use crate::admission::Access;
use crate::admission::overload::LoadState;
use crate::bulk::{self, Cause, ImportBatch, Importer, Loaded};
use crate::codecs::pdbi::Items;
use crate::protocols::epap::admission::check_writable;
use crate::protocols::epap::error::{Code, RequestError};
use crate::protocols::epap::request::{self, Command, Role};
use crate::protocols::epap::{Prefixes, shedding};
use crate::registries::Portability;

pub async fn import(shard: &Shard, registry: &Arc<Portability>, mut batch: ImportBatch) -> Loaded {
    batch.text.make_ascii_lowercase();
    let importer = Requests { registry: registry.clone(), settings: registry.settings.get(), access: batch.access };
    bulk::load(shard, &registry.lock, importer, &batch).await
}

#[derive(Clone)]
struct Requests {
    registry: Arc<Portability>,
    settings: Arc<Settings>,
    access: Access,
}

impl Importer for Requests {
    type Step = Update;
    type Error = RequestError;

    #[inline]
    fn parse(&mut self, line: &[u8]) -> Option<Result<Update, RequestError>> {
        let request = (!bulk::is_comment(line)).then(|| request::parse(line, &self.settings))?;
        Some(match (request.role, request.command) {
            (_, Ok(Command::Update(update, _))) => check_writable(&self.registry, self.access).map(|()| update),
            (None | Some(Role::Update), Err(failure)) => Err(failure),
            _ => Err(Code::BadImportCommand.into()),
        })
    }

    #[inline]
    fn admit(&self, update: &Update, load_state: LoadState) -> Result<(), RequestError> {
        shedding::admit_update(load_state, update)
    }

    #[inline]
    fn declare_keys(&self, update: &Update, key_set: &mut KeySet) {
        update.declare_keys(&self.settings, key_set);
    }

    #[inline]
    fn run(&self, update: &Update, txn: &mut Txn<'_>) -> Result<(), RequestError> {
        // There may have been a switchover since the line was read.
        check_writable(&self.registry, self.access)?;
        Ok(update.run(&self.settings, txn)?)
    }

    fn describe(&self, failure: RequestError) -> Cause {
        let (code, mut data) = (failure.code(), Vec::new());
        let (name, meaning) = code.described();
        failure.write_data(&mut Items::new(&mut data), Prefixes::of(&self.settings));
        let reason = match failure {
            RequestError::Overloaded(_, why) => why.reason().into(),
            _ if data.is_empty() => meaning.into(),
            _ => format!("{meaning} ({})", String::from_utf8_lossy(&data)),
        };
        Cause { code: code as u32, name: name.into(), reason }
    }
}
