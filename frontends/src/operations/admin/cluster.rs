//! Which node is active, and changes to the cluster.

use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::{Extension, Json};
use dialbook_cluster::replication::{AdminError, Cluster, MemberSettings, NodeId, Status};
use serde::Deserialize;

use super::routes::{ApiError, require_write_access};
use crate::admission::Client;
use crate::registries::ServerContext;

type StatusResponse = Result<Json<Status>, ApiError>;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Switchover {
    to: Option<NodeId>,
    force: bool,
}

/// For a load balancer.
pub async fn active(State(server): State<ServerContext>) -> (StatusCode, &'static str) {
    match server.portability.is_active() {
        true => (StatusCode::OK, "active\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "standby\n"),
    }
}

pub async fn status(State(server): State<ServerContext>) -> StatusResponse {
    Ok(Json(cluster_of(&server)?.status()))
}

pub async fn add(
    State(server): State<ServerContext>,
    Extension(client): Extension<Client>,
    Json(listing): Json<MemberSettings>,
) -> StatusResponse {
    let (id, member) = listing.into_parts();
    change(&server, client, async |cluster| cluster.add(id, member).await).await
}

pub async fn remove(
    State(server): State<ServerContext>,
    Extension(client): Extension<Client>,
    Path(id): Path<NodeId>,
) -> StatusResponse {
    change(&server, client, async |cluster| cluster.remove(id).await).await
}

/// Without `to`, the node that is asked changes its role.
pub async fn switch_over(
    State(server): State<ServerContext>,
    Extension(client): Extension<Client>,
    order: Option<Json<Switchover>>,
) -> StatusResponse {
    let Json(Switchover { to, force }) = order.unwrap_or_default();
    let to = to.or(server.cluster.as_ref().map(Cluster::node_id).filter(|_| !server.engine.is_active()));
    change(&server, client, async |cluster| cluster.hand_over(to, force).await).await
}

async fn change(
    server: &ServerContext,
    client: Client,
    make: impl AsyncFnOnce(&Cluster) -> Result<(), AdminError>,
) -> StatusResponse {
    require_write_access(client)?;
    let cluster = cluster_of(server)?;
    make(cluster).await.map_err(ApiError::conflict)?;
    Ok(Json(cluster.status()))
}

fn cluster_of(server: &ServerContext) -> Result<&Cluster, ApiError> {
    let lone = || ApiError(StatusCode::NOT_FOUND, "this server is alone: its settings have no [cluster]".into());
    server.cluster.as_ref().ok_or_else(lone)
}
