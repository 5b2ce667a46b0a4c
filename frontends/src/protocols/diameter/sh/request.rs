//! A read, an update or a subscription to the job that does it.

use dialbook_domain::subscribers::Schema;
use dialbook_domain::subscribers::repository::Service;
use smallvec::SmallVec;

use super::job::{Action, DataOwner, Job};
use super::{data, identity};
use crate::protocols::diameter::dictionary::{AvpId, Code, avp, command};
use crate::protocols::diameter::error::RequestError;
use crate::protocols::diameter::request::{Request, required};

const REPOSITORY_DATA: u32 = 0;

/// What a subscription asks for beyond its data.
#[derive(Clone, Copy)]
pub struct SubscriptionOptions {
    pub is_unsubscribe: bool,
    pub wants_data: bool,
    pub is_once: bool,
    /// As Diameter counts, from 1900.
    pub expiry_s: Option<u32>,
}

/// The schema's service indications, cached.
pub struct Services {
    pub schema: &'static Schema,
    all: Vec<Service>,
}

impl Services {
    pub fn of(schema: &'static Schema) -> Self {
        Self { schema, all: schema.services().collect() }
    }

    #[inline]
    pub fn named(&self, indication: &[u8]) -> Option<Service> {
        self.all.iter().find(|service| service.indication.as_bytes() == indication).copied()
    }
}

/// With `enrols`, an update or a subscription makes a subscriber that is unknown.
#[inline]
pub fn read(request: &Request<'_>, services: &Services, enrols: bool) -> Result<Job, RequestError> {
    let data_owner = DataOwner::Subscriber(identity::read(request)?);
    if required(request.data_reference, avp::DATA_REFERENCE)? != REPOSITORY_DATA {
        let code = match request.header.command {
            command::USER_DATA => Code::USER_DATA_CANNOT_BE_READ,
            command::PROFILE_UPDATE => Code::USER_DATA_CANNOT_BE_MODIFIED,
            _ => Code::USER_DATA_CANNOT_BE_NOTIFIED,
        };
        return Err(RequestError::new(code, "Only repository data is kept here"));
    }
    match request.header.command {
        command::USER_DATA => {
            Ok(Job { data_owner, services: named(request, services)?, action: Action::Read, enrols: false })
        }
        command::PROFILE_UPDATE => update(data_owner, required(request.user_data, avp::USER_DATA)?, services, enrols),
        _ => {
            let options = options(request)?;
            if !options.is_unsubscribe && request.service_indications.iter().any(|name| services.named(name).is_none())
            {
                return Err(RequestError::new(Code::SUBS_DATA_ABSENT, "The schema has no such service indication"));
            }
            let enrols = enrols && !options.is_unsubscribe;
            Ok(Job { data_owner, services: named(request, services)?, action: Action::Subscribe(options), enrols })
        }
    }
}

pub(super) fn update(
    data_owner: DataOwner,
    user_data: &[u8],
    services: &Services,
    enrols: bool,
) -> Result<Job, RequestError> {
    let updates = data::read(user_data, services)?;
    let services = updates.iter().map(|update| update.service).collect();
    Ok(Job { data_owner, services, action: Action::Update(updates), enrols })
}

/// Each once. What the schema does not name is data that nobody has.
#[inline]
fn named(request: &Request<'_>, services: &Services) -> Result<SmallVec<[Service; 1]>, RequestError> {
    required(request.service_indications.first(), avp::SERVICE_INDICATION)?;
    let mut named = SmallVec::new();
    for service in request.service_indications.iter().filter_map(|name| services.named(name)) {
        if !named.contains(&service) {
            named.push(service);
        }
    }
    Ok(named)
}

fn options(request: &Request<'_>) -> Result<SubscriptionOptions, RequestError> {
    let flag = |id: AvpId| match request.avps.first(id)? {
        Some(avp) if avp.number()? > 1 => {
            Err(RequestError::about(avp, Code::INVALID_AVP_VALUE, "It is neither 0 nor 1"))
        }
        avp => avp.map(|avp| Ok(avp.number()? == 1)).transpose(),
    };
    Ok(SubscriptionOptions {
        is_unsubscribe: required(flag(avp::SUBS_REQ_TYPE)?, avp::SUBS_REQ_TYPE)?,
        wants_data: flag(avp::SEND_DATA_INDICATION)?.unwrap_or(false),
        is_once: request.number(avp::ONE_TIME_NOTIFICATION)?.is_some(),
        expiry_s: request.number(avp::EXPIRY_TIME)?,
    })
}
