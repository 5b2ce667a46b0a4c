//! The route of who is connected, and who holds each write lock.

use std::net::SocketAddr;

use axum::Json;
use axum::extract::State;
use serde::Serialize;

use crate::admission::Access;
use crate::base::clock::Time;
use crate::operations::admin::AdminState;
use crate::registries::ServerContext;

#[derive(Serialize)]
pub struct Clients {
    connections: Vec<ConnectionState>,
    write_locks: [LockState; 3],
}

#[derive(Serialize)]
struct ConnectionState {
    listener: &'static str,
    id: u64,
    address: SocketAddr,
    access: &'static str,
    is_tls: bool,
    since: Time,
    idle_s: u64,
    requests: u64,
    /// The registry's name.
    write_lock: Option<&'static str>,
}

#[derive(Serialize)]
pub struct LockState {
    pub registry: &'static str,
    pub holder: Option<SocketAddr>,
    pub waiting: usize,
}

pub fn locks(ServerContext { portability, subscribers, routing, .. }: &ServerContext) -> [LockState; 3] {
    let all = [("portability", &portability.lock), ("subscribers", &subscribers.lock), ("routing", &routing.lock)];
    all.map(|(registry, lock)| {
        let (holder, waiting) = lock.occupancy();
        LockState { registry, holder: holder.map(|holder| holder.address), waiting }
    })
}

pub async fn clients(State(AdminState { server, listeners, .. }): State<AdminState>) -> Json<Clients> {
    let (write_locks, mut connections) = (locks(&server), Vec::new());
    for listener in listeners.iter() {
        let mut open = listener.connection_table.connections();
        open.sort_by_key(|connection| connection.id);
        connections.extend(open.iter().map(|connection| {
            let address = connection.client.address;
            ConnectionState {
                listener: listener.name,
                id: connection.id,
                address,
                access: if connection.access() == Access::Write { "write" } else { "read" },
                is_tls: connection.client.is_tls,
                since: Time(connection.since),
                idle_s: connection.idle().as_secs(),
                requests: connection.requests(),
                write_lock: write_locks.iter().find(|lock| lock.holder == Some(address)).map(|lock| lock.registry),
            }
        }));
    }
    Json(Clients { connections, write_locks })
}
