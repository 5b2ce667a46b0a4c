//! Explicit transactions.

use dialbook_domain::subscribers::tables;

use super::{Driver, Session};
use crate::admission::Access;
use crate::codecs::pdbi::Iid;
use crate::protocols::udr::pdbi::error::RequestError;
use crate::session::pdbi::TransactionVerb;

impl Session {
    pub(super) async fn transact(
        &self,
        iid: Iid,
        verb: TransactionVerb,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        let (registry, lifetime) = (&self.service.registry, self.settings.transaction_lifetime);
        let check_writable = |driver: &Driver| self.check_writable(driver);
        let ended = self.client.transact(verb, &registry.lock, &tables::ALL, lifetime, check_writable, driver).await?;
        let Some(writes) = ended else { return self.done(iid, driver) };
        driver.commit_with(writes, async |shard, writes| writes.commit(shard, &registry.setup).await).await?;
        driver.replies.tally.committed(Some(driver.level_seen()));
        self.replies(driver).written(iid);
        Ok(())
    }

    pub(super) fn check_writable(&self, driver: &Driver) -> Result<(), RequestError> {
        match driver.conditions.client.access {
            _ if !self.service.registry.provisioning.is_on() => Err(RequestError::ProvisioningOff),
            Access::Read => Err(RequestError::NoWritePermission),
            Access::Write => driver.write_restriction().map_or(Ok(()), |why| Err(why.into())),
        }
    }
}
