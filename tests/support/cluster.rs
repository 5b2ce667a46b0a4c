//! A cluster of real processes, with a proxy in each link.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use serde_json::Value;

use super::proxy::{Flow, Proxy};
use super::{Client, Outcome, Server, Site, dialbook, eventually, http, run};

pub type NodeId = u64;

/// Its nodes count from 1, and none is started yet.
pub struct Cluster {
    servers: BTreeMap<NodeId, Server>,
    sites: BTreeMap<NodeId, Site>,
    /// By caller and callee.
    links: BTreeMap<(NodeId, NodeId), Proxy>,
    shards: Option<usize>,
}

impl Cluster {
    /// Each member is given as what follows its id and address in the settings, such as `, role = "replica"`.
    pub fn new(members: &[&str], listeners: &[&str]) -> Self {
        let ids = 1..=members.len() as NodeId;
        let pairs = ids.clone().flat_map(|from| ids.clone().map(move |to| (from, to)));
        let site = |id| {
            let mut site = Site::with_listeners(listeners.iter().copied().chain(["epap_pdbi", "admin", "cluster"]));
            site.set("cluster.node_id", id).set("cluster.secret", r#""a secret for tests""#);
            (id, site)
        };
        let links = pairs.map(|pair| (pair, Proxy::new())).collect();
        let mut cluster =
            Self { servers: BTreeMap::new(), sites: ids.clone().map(site).collect(), links, shards: None };
        ids.for_each(|id| cluster.list_members(id, members));
        cluster
    }

    /// Voters, started, of which one is active.
    pub fn of_voters(count: usize) -> Self {
        Self::new(&vec![""; count], &[]).started()
    }

    /// Gives every node this many.
    pub fn with_shards(self, shards: usize) -> Self {
        Self { shards: Some(shards), ..self }
    }

    pub fn started(mut self) -> Self {
        self.ids().into_iter().for_each(|id| self.start(id));
        self.settle();
        self
    }

    /// Makes that node's settings name only the first few.
    pub fn list_members(&mut self, id: NodeId, members: &[&str]) {
        let member = |(to, rest)| format!(r#"{{ id = {to}, address = "{}"{rest} }}"#, self.address(id, to));
        let list = Vec::from_iter((1..).zip(members).map(member)).join(", ");
        self.site(id).set("cluster.members", format!("[{list}]"));
    }

    /// Where one node calls another.
    pub fn address(&self, from: NodeId, to: NodeId) -> SocketAddr {
        self.links[&(from, to)].address
    }

    pub fn ids(&self) -> Vec<NodeId> {
        self.sites.keys().copied().collect()
    }

    pub fn site(&mut self, id: NodeId) -> &mut Site {
        self.sites.get_mut(&id).unwrap()
    }

    /// On every node, from its next start on.
    pub fn set(&mut self, key: &str, value: impl Display) -> &mut Self {
        self.sites.values_mut().for_each(|site| _ = site.set(key, &value));
        self
    }

    #[track_caller]
    pub fn server(&self, id: NodeId) -> &Server {
        &self.servers[&id]
    }

    #[track_caller]
    pub fn client(&self, id: NodeId) -> Client {
        self.server(id).client()
    }

    /// By default, each node has another number of shards.
    #[track_caller]
    pub fn start(&mut self, id: NodeId) {
        let server = self.sites[&id].start(self.shards.unwrap_or(1 + id as usize % 3));
        self.point_to(id, Some(server.address("cluster")));
        self.servers.insert(id, server);
    }

    pub fn kill(&mut self, id: NodeId) {
        self.point_to(id, None);
        self.servers.remove(&id).unwrap().kill();
    }

    #[track_caller]
    pub fn stop(&mut self, id: NodeId) -> Outcome {
        let outcome = self.servers.remove(&id).unwrap().stop();
        self.point_to(id, None);
        outcome
    }

    /// Removes the data of a node that is not running.
    pub fn wipe(&mut self, id: NodeId) {
        fs::remove_dir_all(self.sites[&id].data()).unwrap();
    }

    fn point_to(&self, id: NodeId, target: Option<SocketAddr>) {
        self.links.iter().filter(|((_, to), _)| *to == id).for_each(|(_, proxy)| proxy.point_to(target));
    }

    /// On every link of that node.
    pub fn set_flow(&self, id: NodeId, flow: Flow) {
        self.ids().into_iter().for_each(|other| self.set_flow_between(id, other, flow));
    }

    pub fn set_flow_between(&self, one: NodeId, other: NodeId, flow: Flow) {
        [(one, other), (other, one)].iter().for_each(|pair| self.links[pair].set(flow));
    }

    /// What `GET /v1/cluster` says, or null.
    pub fn status(&self, id: NodeId) -> Value {
        status_at(self.server(id).address("admin")).unwrap_or_default()
    }

    /// Runs `dialbook cluster` against that node.
    #[track_caller]
    pub fn command(&self, id: NodeId, words: &[&str]) -> Outcome {
        run(dialbook().arg("cluster").args(words).args(["--server", &self.server(id).address("admin").to_string()]))
    }

    /// Waits until that node's status is as wanted.
    #[track_caller]
    pub fn await_status(&self, id: NodeId, is_wanted: impl Fn(&Value) -> bool) -> Value {
        let wanted = eventually(|| Some(self.status(id)).filter(&is_wanted));
        wanted.unwrap_or_else(|| panic!("node {id} stays at {:#}", self.status(id)))
    }

    /// Waits until a node takes writes.
    #[track_caller]
    pub fn active(&self) -> NodeId {
        self.active_among(&Vec::from_iter(self.servers.keys().copied()))
    }

    #[track_caller]
    pub fn active_among(&self, ids: &[NodeId]) -> NodeId {
        let is_active = |status: Value| status["side"] == "active" && status["is_degraded"] == false;
        let active = eventually(|| ids.iter().copied().find(|&id| is_active(self.status(id))));
        active.unwrap_or_else(|| panic!("none of {ids:?} is active: {:#}", self.status(ids[0])))
    }

    pub fn others(&self, id: NodeId) -> Vec<NodeId> {
        self.ids().into_iter().filter(|&other| other != id).collect()
    }

    /// Waits until the running nodes know each other to be whole members, with all that the active one had when this
    /// was called. Returns the active one.
    #[track_caller]
    pub fn settle(&self) -> NodeId {
        let active = self.active();
        let level = self.client(active).level();
        let is_whole = |node: &Value| {
            let has_its_vote = node["is_voting"] == true || node["role"] == "replica";
            node["state"] == "coherent" && has_its_vote && node["level"].as_u64() >= Some(level)
        };
        for &id in self.servers.keys() {
            self.await_status(id, |status| {
                status["trouble"].is_null() && self.servers.keys().all(|&other| is_whole(node_in(status, other)))
            });
        }
        self.active()
    }
}

/// What a status says of one node, or null.
pub fn node_in(status: &Value, id: NodeId) -> &Value {
    status["nodes"].as_array().into_iter().flatten().find(|node| node["id"] == id).unwrap_or(&Value::Null)
}

/// `None` from a node that is dead or paused.
pub fn status_at(admin: SocketAddr) -> Option<Value> {
    const PATIENCE: Duration = Duration::from_secs(1);
    let (mut socket, mut response) = (TcpStream::connect_timeout(&admin, PATIENCE).ok()?, String::new());
    socket.set_read_timeout(Some(PATIENCE)).ok()?;
    socket.write_all(&http::request("GET /v1/cluster HTTP/1.1\r\nHost: localhost\r\nConnection: close", "")).ok()?;
    socket.read_to_string(&mut response).ok()?;
    serde_json::from_str(response.split_once("\r\n\r\n")?.1).ok()
}
