//! The requests about the other nodes: switchover, and the mates and cards.

use std::time::Duration;

use dialbook_cluster::replication::{Cluster, NodeState, NodeStatus, Role};

use super::{Driver, Session};
use crate::admission::Access;
use crate::codecs::pdbi::Iid;
use crate::protocols::epap::cards::{self, Card, Filter, Report, Subject};
use crate::protocols::epap::error::{Code, RequestError};
use crate::protocols::epap::keywords::{Keyword, Side};
use crate::protocols::epap::reply::REPLY;
use crate::registries::write_lock::Purpose;

impl Session {
    pub(super) fn side(&self) -> Side {
        if self.service.registry.is_active() { Side::Active } else { Side::Standby }
    }

    pub(super) async fn switch_over(
        &self,
        side: Option<Side>,
        force: bool,
        timeout: Duration,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        if driver.transaction.is_open() {
            return Err(Code::ActiveTxn.into());
        }
        if driver.conditions.client.access == Access::Read {
            return Err(Code::NoWritePermission.into());
        }
        let Some(cluster) = &self.service.cluster else { return self.switch_alone(side, force, timeout, driver).await };
        self.switch_in(cluster, side, force, timeout, driver).await
    }

    async fn switch_in(
        &self,
        cluster: &Cluster,
        side: Option<Side>,
        force: bool,
        timeout: Duration,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        driver.flush().await;
        let current = self.side();
        match side.unwrap_or(current.other()) {
            // Even on the active side: there, `force` is the way to go on without a mate that is gone.
            Side::Active => cluster.take_over(force, timeout).await?,
            Side::Standby if current == Side::Standby => {}
            Side::Standby => {
                let _guard = driver.lock(&self.service.registry.lock, Purpose::OneWrite, timeout).await?;
                cluster.hand_over(None, force).await?;
            }
        }
        Ok(())
    }

    async fn switch_alone(
        &self,
        side: Option<Side>,
        force: bool,
        timeout: Duration,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        if side == Some(self.side()) {
            return Ok(());
        }
        if !force {
            return Err(Code::NoMate.into());
        }
        let _guard = driver.lock(&self.service.registry.lock, Purpose::OneWrite, timeout).await?;
        let other = self.side().other();
        if side.is_none_or(|side| side == other) {
            tracing::info!("{} switched this server to {}", driver.conditions.client.address, other.word());
            self.service.registry.switch_off(other == Side::Standby);
        }
        Ok(())
    }

    /// The other nodes of that role that are reachable.
    pub(super) fn reachable_nodes(&self, role: Role) -> Vec<NodeStatus> {
        let Some(status) = self.service.cluster.as_ref().map(Cluster::status) else { return Vec::new() };
        status.others().filter(|node| node.role == role && node.state != NodeState::Unreachable).cloned().collect()
    }

    pub(super) fn list_cards(&mut self, iid: Iid, filter: &Filter, driver: &mut Driver) -> Result<(), RequestError> {
        let cards = Vec::from_iter(self.cards().into_iter().filter(|card| card.passes(filter)));
        if cards.is_empty() {
            return Err(Code::NotFound.into());
        }
        cards::write_segments(&cards, REPLY, iid, &mut self.replies(driver), |_| ());
        Ok(())
    }

    pub(super) fn report_on_cards(
        &mut self,
        iid: Iid,
        subject: Option<Subject>,
        lists_cards: bool,
        driver: &mut Driver,
    ) {
        let report = self.card_report(subject, driver);
        if lists_cards { report } else { report.without_list() }.write(REPLY, iid, &mut self.replies(driver));
    }

    pub(super) fn send_periodic_report(&mut self, driver: &mut Driver) {
        self.reports = self.reports.map(|(period, _)| (period, driver.conditions.now + period));
        self.card_report(None, driver).write("dsmrpt (", None, &mut self.replies(driver));
    }

    fn card_report(&self, subject: Option<Subject>, driver: &mut Driver) -> Report {
        Report::new(self.cards(), subject.unwrap_or(Subject::Percent(self.report_percent)), driver.level())
    }

    fn cards(&self) -> Vec<Card> {
        self.service.cluster.as_ref().map(|cluster| Card::all_of(&cluster.status())).unwrap_or_default()
    }
}
