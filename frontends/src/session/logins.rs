//! The clients of a listener that have logged in. Only they count toward its `max_connections`.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::{Driver, Session};
use crate::admission::Client;
use crate::base::Live;
use crate::transport::ListenerSettings;

pub struct Logins {
    listener: Live<ListenerSettings>,
    default_max: usize,
    table: Arc<Mutex<Table>>,
}

#[derive(Default)]
struct Table {
    by_id: BTreeMap<u64, Client>,
    last_id: u64,
}

/// Dropping it logs the client out.
pub struct Login {
    pub id: u64,
    table: Arc<Mutex<Table>>,
}

impl Logins {
    /// Extra sockets for clients that have not logged in, so that a client over the limit can be sent an error.
    pub const SPARE_SOCKETS: usize = 1024;

    pub fn new(listener: &Live<ListenerSettings>, default_max: usize) -> Self {
        Self { listener: listener.clone(), default_max, table: Arc::default() }
    }

    /// If there is no room, the client is denied. So that its next try succeeds, another that has been idle for
    /// `crowded_idle_timeout` is then closed, unless that is zero.
    pub fn log_in<S: Session>(&self, driver: &mut Driver<S>, crowded_idle_timeout: Duration) -> Option<Login> {
        let mut table = self.table.lock();
        if table.by_id.len() >= self.listener.max_connections_or(self.default_max) {
            drop(table);
            driver.deny("too many clients are connected");
            if !crowded_idle_timeout.is_zero() {
                driver.evict_idlest(crowded_idle_timeout);
            }
            return None;
        }
        table.last_id += 1;
        let id = table.last_id;
        table.by_id.insert(id, driver.conditions.client);
        Some(Login { id, table: self.table.clone() })
    }

    /// In order of id.
    pub fn all(&self) -> Vec<(u64, Client)> {
        self.table.lock().by_id.iter().map(|(&id, &client)| (id, client)).collect()
    }
}

impl Drop for Login {
    fn drop(&mut self) {
        self.table.lock().by_id.remove(&self.id);
    }
}
