//! Connecting, and the requests about the server.

use dialbook_cluster::replication::Role;
use dialbook_domain::portability::RowKind;

use super::{Driver, Session};
use crate::codecs::pdbi::{Iid, Items, Text};
use crate::protocols::epap::error::{Code, RequestError};
use crate::protocols::epap::keywords::Keyword;
use crate::protocols::epap::request::{ConnectionKind, Control, Options};
use crate::protocols::epap::rows;

impl Session {
    pub(super) async fn control(
        &mut self,
        iid: Iid,
        control: Control,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        match control {
            Control::Connect(options) => return self.connect(iid, options, driver),
            Control::Disconnect => return self.disconnect(iid, driver),
            Control::Transaction(verb) => return self.transact(iid, verb, driver).await,
            Control::Switchover { side, force, timeout } => {
                self.switch_over(side, force, timeout, driver).await?;
                self.replies(driver).done(iid);
            }
            Control::CardList(filter) => return self.list_cards(iid, &filter, driver),
            Control::CardReport { subject, lists_cards } => self.report_on_cards(iid, subject, lists_cards, driver),
            Control::Status => self.status(iid, driver).await?,
            Control::DumpConnections(kind) => self.dump_connections(iid, kind, driver),
        }
        Ok(())
    }

    fn connect(&mut self, iid: Iid, options: Options, driver: &mut Driver) -> Result<(), RequestError> {
        (self.style.end, self.style.segment_bytes) = (options.end, options.segment_bytes);
        self.client.login = self.service.logins.log_in(driver, self.service.settings.get().crowded_idle_timeout);
        let id = self.client.login.as_ref().ok_or(Code::TooManyConnections)?.id;
        if options.closes_on_switchover {
            self.service.registry.close_on_switchover(id, driver.cancellation());
        }
        (self.client.is_single_mode, self.report_percent) = (options.is_single_mode, options.report_percent);
        self.client.idle_timeout = options.idle_timeout.unwrap_or(self.client.idle_timeout);
        self.reports = options.report_period.map(|period| (period, driver.conditions.now + period));
        self.replies(driver).success(iid, |data| _ = data.item("connectId", id).item("side", self.side().word()));
        Ok(())
    }

    fn disconnect(&mut self, iid: Iid, driver: &mut Driver) -> Result<(), RequestError> {
        driver.close();
        if driver.transaction.is_open() { Err(Code::ActiveTxn.into()) } else { self.done(iid, driver) }
    }

    async fn status(&mut self, iid: Iid, driver: &mut Driver) -> Result<(), RequestError> {
        let kinds = [RowKind::Imsi, RowKind::Dn, RowKind::Block, RowKind::Entity];
        let (level, by_table) = driver.counts(&kinds.map(RowKind::tables).concat()).await?;
        let mut by_table = by_table.into_iter();
        let counts = kinds.map(|kind| (kind, by_table.by_ref().take(kind.tables().len()).sum()));
        let (side, prefixes) = (self.side(), self.style.prefixes);
        let mate = if self.reachable_nodes(Role::Voter).is_empty() { "absent" } else { "present" };
        self.replies(driver).success(iid, |data| {
            data.item("version", "1.0").item("side", side.word()).item("mate", mate).item("dblevel", level);
            data.optional("dnprefix", prefixes.dn.0).optional("imsiprefix", prefixes.imsi.0);
            rows::counts(data.item("birthdate", self.service.registry.engine.created_s()), &counts);
        });
        Ok(())
    }

    fn dump_connections(&mut self, iid: Iid, kind: Option<ConnectionKind>, driver: &mut Driver) {
        let wants = |this| kind.is_none_or(|kind| kind == this);
        let clients = if wants(ConnectionKind::Pdbi) { self.service.logins.all() } else { Vec::new() };
        let nodes = [(ConnectionKind::Rtdb, "RTDB", Role::Replica), (ConnectionKind::Mate, "MATE", Role::Voter)];
        let sockets =
            |(_, word, role)| self.reachable_nodes(role).into_iter().filter_map(move |it| Some((word, it.socket?)));
        let nodes = Vec::from_iter(nodes.into_iter().filter(|&(kind, ..)| wants(kind)).flat_map(sockets));
        let describe = |list: &mut Items<'_>| {
            for (id, client) in clients {
                list.list("", |items| {
                    items.item("type", "PDBI").item("id", id).item("ip", Text(client.address.ip()));
                    items.item("port", client.address.port()).item("access", client.access.word());
                });
            }
            for (word, socket) in nodes {
                list.list("", |it| _ = it.item("type", word).item("ip", Text(socket.ip())).item("port", socket.port()));
            }
        };
        self.replies(driver).success(iid, |data| _ = data.list("connections", describe));
    }
}
