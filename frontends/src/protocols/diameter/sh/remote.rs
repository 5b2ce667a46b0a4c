//! The data of pools that another instance hosts. The host does the pool's part of a job, and keeps nothing of it.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use dialbook_domain::subscribers::{PoolId, ProfileHolder, Setup};
use dialbook_engine::{KeySet, Procedure, Txn};
use futures_util::{StreamExt, stream};
use serde::{Deserialize, Serialize};

use super::job::{Action, DataOwner, Found, Job};
use super::request::{self, Services};
use super::subscriptions::{Subscriptions, digest};
use crate::base::Dependency;
use crate::protocols::diameter::batch::admit;
use crate::protocols::diameter::dictionary::Code;
use crate::protocols::diameter::error::RequestError;
use crate::registries::{ServerContext, Subscribers};

/// Its name on the pool network.
const SERVICE: &str = "sh";
/// The pause between two rounds of asking hosts for their watched pools, and how many are asked for at once.
const POLL_PAUSE: Duration = Duration::from_secs(1);
const POLLS_AT_ONCE: usize = 16;

#[derive(Serialize, Deserialize)]
struct PoolRequest {
    pool: String,
    read: Vec<String>,
    /// The `User-Data` of an update, which then says what is read.
    update: Option<Vec<u8>>,
}

/// The `RepositoryData` of each service, which is empty if there is none.
type Report = Result<Vec<Vec<u8>>, RequestError>;

/// Has the pool's host do what a job has left to it, and adds the pool's data to `found` and `xml`.
pub async fn complete(
    registry: &Subscribers,
    job: &Job,
    user_data: Option<&[u8]>,
    found: &mut Found,
    xml: &mut Vec<u8>,
) -> Result<(), RequestError> {
    let is_needed = !matches!(job.action, Action::Subscribe(options) if options.is_unsubscribe);
    let Some(pool) = found.pool.as_ref().filter(|_| is_needed) else { return Ok(()) };
    let of_pool = job.services.iter().filter(|service| service.holder == ProfileHolder::Pool);
    let read = of_pool.map(|service| service.indication.to_owned()).collect();
    let update = user_data.filter(|_| matches!(job.action, Action::Update(_))).map(<[u8]>::to_vec);
    let items = send(registry, pool, read, update).await?;
    let places = job.services.iter().zip(&mut found.items).filter(|(service, _)| service.holder == ProfileHolder::Pool);
    for ((_, place), item) in places.zip(items) {
        *place = xml.len()..xml.len() + item.len();
        xml.extend(item);
    }
    Ok(())
}

async fn send(registry: &Subscribers, pool: &PoolId, read: Vec<String>, update: Option<Vec<u8>>) -> Report {
    let no_answer =
        || RequestError::new(Code::USER_DATA_NOT_AVAILABLE, "The instance that hosts the pool did not answer");
    let (network, host) = registry.network.as_ref().zip(registry.setup.host_of(pool)).ok_or_else(no_answer)?;
    let pool_request = encode(&PoolRequest { pool: pool.as_str().to_owned(), read, update });
    let report = network.call(host, SERVICE, pool_request).await.map_err(|_| no_answer())?;
    postcard::from_bytes::<Report>(&report).map_err(|_| no_answer())?
}

/// Serves other instances' pool requests from now on, whether or not this one has a Diameter listener.
pub fn offer(server: &ServerContext) {
    let Some(network) = &server.subscribers.network else { return };
    let (engine, setup) = (server.engine.clone(), Arc::new(server.subscribers.setup.clone()));
    let (services, load_monitor) = (Arc::new(Services::of(setup.schema)), server.load_monitor.clone());
    network.offer(SERVICE, move |peer, pool_request: Vec<u8>| {
        let (setup, services, load_state) = (setup.clone(), services.clone(), load_monitor.load_state());
        let report = engine.spawn(peer as usize % engine.shards(), async move |shard| {
            let job = read_pool_request(&pool_request, &services)?;
            admit(&job, load_state)?;
            Dependency::execute_durably(&shard, PoolJob(job), &setup).await.map_err(RequestError::lost)?
        });
        async move {
            encode(&report.await.unwrap_or_else(|_| Err(RequestError::new(Code::TOO_BUSY, "The host is stopping"))))
        }
    });
}

fn read_pool_request(bytes: &[u8], services: &Services) -> Result<Job, RequestError> {
    let mismatch = || RequestError::new(Code::UNABLE_TO_COMPLY, "The pool's host has another schema or version");
    let PoolRequest { pool, read, update } = postcard::from_bytes(bytes).map_err(|_| mismatch())?;
    let data_owner = DataOwner::Pool(PoolId::parse(&pool)?);
    let job = match update {
        Some(user_data) => request::update(data_owner, &user_data, services, false)?,
        None => {
            let named: Option<_> = read.iter().map(|name| services.named(name.as_bytes())).collect();
            Job { data_owner, services: named.ok_or_else(mismatch)?, action: Action::Read, enrols: false }
        }
    };
    if job.services.iter().all(|service| service.holder == ProfileHolder::Pool) { Ok(job) } else { Err(mismatch()) }
}

struct PoolJob(Job);

impl Procedure for PoolJob {
    type Context = Setup;
    type Output = Vec<Vec<u8>>;
    type Error = RequestError;

    fn declare_keys(&self, _: &Setup, key_set: &mut KeySet) {
        self.0.declare_keys(key_set);
    }

    fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Report {
        let mut xml = Vec::new();
        let found = self.0.run(setup, txn, &mut xml)?;
        Ok(found.items(&self.0, &xml).map(|(_, item)| item.to_vec()).collect())
    }
}

fn encode(message: &impl Serialize) -> Vec<u8> {
    postcard::to_allocvec(message).expect("it has no part of unknown length")
}

/// Expires subscriptions, and polls other hosts for changes to their pools. Polling costs more than pushing, but
/// needs no repair after a restart, a failover or a lost link on either side.
pub async fn poll_remote_pools(registry: &Subscribers, subscriptions: &Subscriptions) -> Infallible {
    let of_pools = registry.setup.schema.services().filter(|service| service.holder == ProfileHolder::Pool);
    let all: &Vec<_> = &of_pools.map(|service| service.indication.to_owned()).collect();
    loop {
        tokio::time::sleep(POLL_PAUSE).await;
        let poll = |(slot, pool)| async move {
            if let Ok(items) = send(registry, &pool, all.clone(), None).await {
                subscriptions.note_remote(slot, digest(&items.concat()));
            }
        };
        stream::iter(subscriptions.expire_and_list_remote()).for_each_concurrent(POLLS_AT_ONCE, poll).await;
    }
}
