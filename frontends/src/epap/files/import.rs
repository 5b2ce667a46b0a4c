//! Loading lines of `ent_`, `upd_` and `dlt_` requests.

use std::sync::Arc;

use dialbook_domain::portability::{Settings, Update};
use dialbook_engine::{Footprint, Rule, Shard, Txn};

use crate::epap::failure::{Code, Failure};
use crate::epap::request::{self, Command, Role};
use crate::epap::{Prefixes, Registry, demand};
use crate::files::{self, Cause, Delivery, Importer, Loaded};
use crate::net::Access;
use crate::overload::Strain;
use crate::pdbi::Items;

pub async fn import(shard: &Shard, registry: &Arc<Registry>, mut batch: Delivery) -> Loaded {
    batch.text.make_ascii_lowercase();
    files::load(
        shard,
        &registry.lock,
        Requests { registry: registry.clone(), settings: registry.settings.get(), access: batch.access },
        &batch,
    )
    .await
}

#[derive(Clone)]
struct Requests {
    registry: Arc<Registry>,
    settings: Arc<Settings>,
    access: Access,
}

impl Importer for Requests {
    type Step = Update;
    type Failure = Failure;

    #[inline]
    fn parse(&mut self, line: &[u8]) -> Option<Result<Update, Failure>> {
        let request = (!files::is_comment(line)).then(|| request::parse(line, &self.settings))?;
        Some(match (request.role, request.command) {
            (_, Ok(Command::Update(update, _))) => self.registry.check_writable(self.access).map(|()| update),
            (None | Some(Role::Update), Err(failure)) => Err(failure),
            _ => Err(Code::BadImportCommand.into()),
        })
    }

    #[inline]
    fn admit(&self, update: &Update, strain: Strain) -> Result<(), Failure> {
        demand::admit_update(strain, update)
    }

    #[inline]
    fn announce(&self, update: &Update, footprint: &mut Footprint) {
        update.announce(&self.settings, footprint);
    }

    #[inline]
    fn run(&self, update: &Update, txn: &mut Txn<'_>) -> Result<(), Failure> {
        // There may have been a switchover since the line was read.
        self.registry.check_writable(self.access)?;
        Ok(update.run(&self.settings, txn)?)
    }

    fn describe(&self, failure: Failure) -> Cause {
        let (code, mut data) = (failure.code(), Vec::new());
        let (name, meaning) = code.described();
        failure.write_data(&mut Items::new(&mut data), Prefixes::of(&self.settings));
        let reason = match failure {
            Failure::Overloaded(_, why) => why.reason().into(),
            _ if data.is_empty() => meaning.into(),
            _ => format!("{meaning} ({})", String::from_utf8_lossy(&data)),
        };
        Cause { code: code as u32, name: name.into(), reason }
    }
}
