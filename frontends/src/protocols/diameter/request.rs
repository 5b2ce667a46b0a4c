//! A request's attributes, sorted out in one pass.

use smallvec::SmallVec;

use super::dictionary::{AvpId, Code, avp};
use super::error::RequestError;
use super::message::{Avp, Avps, Header, IS_MANDATORY, Message};

/// Answers repeat these, and subscriptions keep some.
const MAX_IDENTITY_BYTES: usize = 1024;

#[derive(Default)]
pub struct Request<'a> {
    pub header: Header,
    /// All of them, for the rare ones that have no field here.
    pub avps: Avps<'a>,
    pub session_id: Option<&'a [u8]>,
    pub origin_host: Option<&'a [u8]>,
    pub origin_realm: Option<&'a [u8]>,
    pub user_name: Option<&'a [u8]>,
    pub terminal: Option<&'a [u8]>,
    pub user_data: Option<&'a [u8]>,
    pub user_identities: SmallVec<[&'a [u8]; 1]>,
    pub service_indications: SmallVec<[&'a [u8]; 1]>,
    /// The greatest. Only 0 is served.
    pub data_reference: Option<u32>,
    pub has_features: bool,
    pub has_proxy_info: bool,
}

impl<'a> Request<'a> {
    /// Reads on after a fault, as the answer needs the session's id all the same. The first fault counts.
    #[inline]
    pub fn read(&mut self, Message { header, avps }: Message<'a>) -> Result<(), RequestError> {
        (self.header, self.avps) = (header, avps);
        let mut outcome = Ok(());
        for avp in avps {
            if let Err(error) = avp.map_err(RequestError::bad_length).and_then(|avp| self.note(avp)) {
                outcome = outcome.and(Err(error));
            }
        }
        outcome
    }

    #[inline]
    fn note(&mut self, avp: Avp<'a>) -> Result<(), RequestError> {
        let place = match avp.id {
            avp::SESSION_ID => &mut self.session_id,
            avp::ORIGIN_HOST => &mut self.origin_host,
            avp::ORIGIN_REALM => &mut self.origin_realm,
            avp::USER_NAME => &mut self.user_name,
            avp::TERMINAL_INFORMATION => &mut self.terminal,
            // Some libraries send Cx's attribute of the same name.
            avp::USER_DATA | avp::CX_USER_DATA => return set_once(&mut self.user_data, avp),
            _ => return self.note_repeatable(avp),
        };
        set_once(place, bounded(avp)?)
    }

    #[inline]
    fn note_repeatable(&mut self, avp: Avp<'a>) -> Result<(), RequestError> {
        match avp.id {
            avp::USER_IDENTITY => push_within(&mut self.user_identities, 4, avp)?,
            avp::SERVICE_INDICATION => push_within(&mut self.service_indications, 32, avp)?,
            avp::DATA_REFERENCE => self.data_reference = self.data_reference.max(Some(avp.number()?)),
            avp::SUPPORTED_FEATURES => self.has_features = true,
            avp::PROXY_INFO => self.has_proxy_info = true,
            id if id.is_known() || avp.flags & IS_MANDATORY == 0 => {}
            _ => return Err(RequestError::about(avp, Code::AVP_UNSUPPORTED, "A mandatory attribute is unknown")),
        }
        Ok(())
    }

    /// The host and the realm.
    #[inline]
    pub fn origin(&self) -> Result<[&'a [u8]; 2], RequestError> {
        Ok([required(self.origin_host, avp::ORIGIN_HOST)?, required(self.origin_realm, avp::ORIGIN_REALM)?])
    }

    pub fn number(&self, id: AvpId) -> Result<Option<u32>, RequestError> {
        self.avps.first(id)?.map(Avp::number).transpose()
    }
}

#[inline]
pub fn required<T>(found: Option<T>, id: AvpId) -> Result<T, RequestError> {
    found.ok_or_else(|| RequestError::missing(id))
}

#[inline]
fn bounded(avp: Avp<'_>) -> Result<Avp<'_>, RequestError> {
    if avp.data.len() > MAX_IDENTITY_BYTES { Err(RequestError::bad_length(avp.id)) } else { Ok(avp) }
}

#[inline]
fn set_once<'a>(place: &mut Option<&'a [u8]>, avp: Avp<'a>) -> Result<(), RequestError> {
    if place.is_some() {
        return Err(too_many(avp));
    }
    *place = Some(avp.data);
    Ok(())
}

#[inline]
fn push_within<'a>(list: &mut SmallVec<[&'a [u8]; 1]>, most: usize, avp: Avp<'a>) -> Result<(), RequestError> {
    if list.len() == most {
        return Err(too_many(avp));
    }
    list.push(bounded(avp)?.data);
    Ok(())
}

fn too_many(avp: Avp<'_>) -> RequestError {
    RequestError::about(avp, Code::AVP_OCCURS_TOO_MANY_TIMES, "An attribute is there too often")
}
