//! What a request does in a transaction. Whatever else that is, it ends by writing the XML of its services' data.

use std::ops::Range;

use dialbook_domain::subscribers::repository::{self, Record, Service, Update, UpdateError};
use dialbook_domain::subscribers::{Key, PoolId, ProfileHolder, Setup, SubscriberError};
use dialbook_engine::{KeySet, Txn};
use smallvec::SmallVec;

use super::data;
use super::identity::Identities;
use super::request::SubscriptionOptions;
use crate::protocols::diameter::dictionary::{Code, avp};
use crate::protocols::diameter::error::RequestError;

/// Half of what a message's length can state.
const MAX_XML_BYTES: usize = 8 << 20;

pub struct Job {
    pub(super) data_owner: DataOwner,
    pub(super) services: SmallVec<[Service; 1]>,
    pub action: Action,
    pub(super) enrols: bool,
}

pub(super) enum DataOwner {
    Subscriber(Identities),
    /// For another instance, whose subscriber is in a pool that is hosted here.
    Pool(PoolId),
}

pub enum Action {
    Read,
    Update(Vec<Update>),
    Subscribe(SubscriptionOptions),
}

#[derive(Default)]
pub struct Found {
    /// The subscriber's.
    pub(super) slot: Option<dialbook_engine::Key>,
    /// The subscriber's, if a service of its is asked for.
    pub(super) pool: Option<PoolId>,
    /// What is to be watched for that pool, even while the subscriber is pending in it.
    pub(super) pool_slot: Option<dialbook_engine::Key>,
    /// The instance that the pool's part of the job is left to.
    pub host: Option<u64>,
    /// For each service, where its `RepositoryData` was written. Empty if there is none.
    pub(super) items: SmallVec<[Range<usize>; 1]>,
}

impl Job {
    /// Whether it may write.
    pub fn writes(&self) -> bool {
        self.enrols || matches!(self.action, Action::Update(_))
    }

    pub(super) fn identities(&self) -> &[Key] {
        if let DataOwner::Subscriber(identities) = &self.data_owner { identities } else { &[] }
    }

    fn updates(&self) -> &[Update] {
        if let Action::Update(updates) = &self.action { updates } else { &[] }
    }

    #[inline]
    pub fn declare_keys(&self, key_set: &mut KeySet) {
        // A subscription that may enrol seldom does. As a write, it would wait for all writes before it.
        let is_update = matches!(self.action, Action::Update(_));
        let mut claim = |slot| if is_update { key_set.write(slot) } else { key_set.read(slot) };
        match &self.data_owner {
            DataOwner::Subscriber(identities) => identities.iter().map(repository::subscriber_slot).for_each(claim),
            DataOwner::Pool(id) => claim(repository::pool_slot(id)),
        }
    }

    /// Appends to `xml`.
    #[inline]
    pub fn run(&self, setup: &Setup, txn: &mut Txn<'_>, xml: &mut Vec<u8>) -> Result<Found, RequestError> {
        if self.writes() {
            self.write(setup, txn)?;
        }
        let (start, mut found) = (xml.len(), Found::default());
        let subscriber = self.locate(setup, txn, &mut found)?;
        let pool = found.pool.as_ref().filter(|_| found.host.is_none()).and_then(|id| Record::of_pool(txn, id));
        for &service in &self.services {
            let (record, item_start) =
                (if service.holder == ProfileHolder::Pool { &pool } else { &subscriber }, xml.len());
            if let Some(record) = record {
                record.check_covered_by(setup.schema)?;
                data::write(xml, setup.schema, record, service);
            }
            found.items.push(item_start..xml.len());
            if xml.len() - start > MAX_XML_BYTES {
                return Err(RequestError::new(Code::TOO_MUCH_DATA, "The data is too large for one message"));
            }
        }
        Ok(found)
    }

    /// Notes whose data is meant, and returns the subscriber.
    #[inline]
    fn locate<'t>(
        &self,
        setup: &Setup,
        txn: &'t Txn<'_>,
        found: &mut Found,
    ) -> Result<Option<Record<'t>>, SubscriberError> {
        let identities = match &self.data_owner {
            DataOwner::Subscriber(identities) => identities,
            DataOwner::Pool(id) => {
                found.pool = Some(id.clone()).filter(|id| setup.host_of(id).is_none());
                return Ok(None);
            }
        };
        let subscriber = Record::of_subscriber(txn, identities)?;
        found.slot = Some(subscriber.slot());
        if self.services.iter().any(|service| service.holder == ProfileHolder::Pool) {
            let place = subscriber.pool_membership();
            found.pool_slot = place.as_ref().map(|place| place.slot(setup));
            found.pool = place.and_then(|place| place.into_pool(txn, setup));
            found.host = found.pool.as_ref().and_then(|id| setup.host_of(id));
        }
        Ok(Some(subscriber))
    }

    fn write(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<(), RequestError> {
        let named = self.updates().iter().flat_map(|update| &update.data).flat_map(|data| &data.keys);
        let is_new = self.enrols && repository::enrol(txn, setup, self.identities().iter().chain(named).cloned())?;
        let mut found = Found::default();
        self.locate(setup, txn, &mut found)?;
        for update in self.updates() {
            let outcome = match (update.service.holder, &found.pool, found.host) {
                (ProfileHolder::Pool, _, Some(_)) => continue,
                (ProfileHolder::Pool, Some(id), None) => repository::update_pool(txn, setup, id, update),
                (ProfileHolder::Pool, None, None) => Err(SubscriberError::NotMember.into()),
                (_, _, None) => repository::update_subscriber(txn, setup, self.identities(), is_new, update),
                (_, _, Some(_)) => {
                    let reason = "A subscriber and a pool that another instance hosts can't be updated together";
                    return Err(RequestError::new(Code::OPERATION_NOT_ALLOWED, reason));
                }
            };
            outcome.map_err(|denial| self.error(denial, update))?;
        }
        Ok(())
    }

    /// Of several updates, it names the one that failed.
    fn error(&self, denial: UpdateError, update: &Update) -> RequestError {
        let error = match denial {
            UpdateError::OutOfSync => {
                RequestError::new(Code::TRANSPARENT_DATA_OUT_OF_SYNC, "The sequence number is not the next")
            }
            UpdateError::Refused(refusal) => refusal.into(),
        };
        if self.updates().len() == 1 {
            return error;
        }
        error.with(|out| {
            out.group(avp::REPOSITORY_DATA_ID, |out| {
                out.bytes(avp::SERVICE_INDICATION, update.service.indication.as_bytes());
                out.number(avp::SEQUENCE_NUMBER, update.sequence.into());
            });
        })
    }
}

impl Found {
    /// Each service with its XML.
    #[inline]
    pub(super) fn items<'a>(
        &'a self,
        job: &'a Job,
        xml: &'a [u8],
    ) -> impl Iterator<Item = (Service, &'a [u8])> + Clone {
        job.services.iter().zip(&self.items).map(|(service, place)| (*service, &xml[place.clone()]))
    }
}
