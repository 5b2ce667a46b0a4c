//! This server as a Diameter node: what its every answer and request has, and the base protocol's own messages.

use std::net::IpAddr;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::dictionary::{Code, VENDOR_3GPP, application, avp, command};
use super::error::RequestError;
use super::message::{Avp, Header, IS_ERROR, IS_PROXIABLE, IS_REQUEST};
use super::request::Request;
use super::writer::Writer;

const APPLICATIONS: [u32; 2] = [application::SH, application::S13];
const NO_STATE_MAINTAINED: u32 = 1;
const NO_INBAND_SECURITY: u32 = 0;
const REBOOTING: u32 = 0;

pub struct Node {
    host: String,
    /// `Origin-Host` and `Origin-Realm`.
    origin: Vec<u8>,
    /// It tells peers of a restart, which ends their subscriptions.
    started_s: u32,
    next_request: AtomicU32,
}

impl Node {
    pub fn new(host: &str, realm: &str, started_s: u32) -> Self {
        let mut origin = Vec::new();
        Writer(&mut origin).bytes(avp::ORIGIN_HOST, host.as_bytes()).bytes(avp::ORIGIN_REALM, realm.as_bytes());
        Self { host: host.to_owned(), origin, started_s, next_request: AtomicU32::new(started_s << 20) }
    }

    #[inline]
    pub fn answer(&self, out: &mut Vec<u8>, to: &Request<'_>, code: Code, more: impl FnOnce(&mut Writer<'_>)) {
        let flags = to.header.flags & IS_PROXIABLE | if code.is_protocol_error() { IS_ERROR } else { 0 };
        Writer(out).message(Header { flags, ..to.header }, |out| {
            to.session_id.into_iter().for_each(|id| _ = out.bytes(avp::SESSION_ID, id));
            if APPLICATIONS.contains(&to.header.application) && !code.is_protocol_error() {
                out.application(to.header.application)
                    .result(code)
                    .number(avp::AUTH_SESSION_STATE, NO_STATE_MAINTAINED);
            } else {
                out.result(code);
            }
            more(out.raw(&self.origin));
            if to.has_proxy_info {
                to.avps.all(avp::PROXY_INFO).for_each(|info| _ = out.copy(info));
            }
        });
    }

    pub fn refuse(&self, out: &mut Vec<u8>, request: &Request<'_>, error: &RequestError) {
        self.answer(out, request, error.code, |out| error.write(out));
    }

    /// An error answer lists the capabilities too.
    pub fn answer_capabilities(
        &self,
        out: &mut Vec<u8>,
        request: &Request<'_>,
        local: IpAddr,
        error: Option<&RequestError>,
    ) {
        self.answer(out, request, error.map_or(Code::SUCCESS, |error| error.code), |out| {
            out.group(avp::HOST_IP_ADDRESS, |out| match local {
                IpAddr::V4(address) => _ = out.raw(&[0, 1]).raw(&address.octets()),
                IpAddr::V6(address) => _ = out.raw(&[0, 2]).raw(&address.octets()),
            });
            out.number(avp::VENDOR_ID, 0).bytes(avp::PRODUCT_NAME, b"dialbook");
            out.number(avp::ORIGIN_STATE_ID, self.started_s).number(avp::SUPPORTED_VENDOR_ID, VENDOR_3GPP);
            // Peers differ in which of the two forms they look at.
            APPLICATIONS.into_iter().for_each(|id| _ = out.number(avp::AUTH_APPLICATION_ID, id));
            APPLICATIONS.into_iter().for_each(|id| _ = out.application(id));
            error.into_iter().for_each(|error| error.write(out));
        });
    }

    pub fn answer_watchdog(&self, out: &mut Vec<u8>, request: &Request<'_>) {
        self.answer(out, request, Code::SUCCESS, |out| _ = out.number(avp::ORIGIN_STATE_ID, self.started_s));
    }

    pub fn write_watchdog_request(&self, out: &mut Vec<u8>) {
        Writer(out).message(self.request(application::BASE, command::DEVICE_WATCHDOG), |out| {
            out.raw(&self.origin).number(avp::ORIGIN_STATE_ID, self.started_s);
        });
    }

    pub fn write_disconnect_request(&self, out: &mut Vec<u8>) {
        Writer(out).message(self.request(application::BASE, command::DISCONNECT_PEER), |out| {
            out.raw(&self.origin).number(avp::DISCONNECT_CAUSE, REBOOTING);
        });
    }

    /// Writes an application's request in a session of its own, and returns the id that its answer will have.
    pub fn ask(&self, out: &mut Vec<u8>, application: u32, command: u32, more: impl FnOnce(&mut Writer<'_>)) -> u32 {
        let header = Header { flags: IS_REQUEST | IS_PROXIABLE, ..self.request(application, command) };
        Writer(out).message(header, |out| {
            out.bytes(avp::SESSION_ID, format!("{};{};{}", self.host, self.started_s, header.end_to_end).as_bytes());
            more(out.application(application).number(avp::AUTH_SESSION_STATE, NO_STATE_MAINTAINED).raw(&self.origin));
        });
        header.hop_by_hop
    }

    fn request(&self, application: u32, command: u32) -> Header {
        let id = self.next_request.fetch_add(1, Relaxed);
        Header { flags: IS_REQUEST, command, application, hop_by_hop: id, end_to_end: id }
    }
}

/// Whether this node can talk with the one that sent this capabilities exchange.
pub fn check_capabilities(request: &Request<'_>) -> Result<(), RequestError> {
    request.origin()?;
    let groups = request.avps.all(avp::VENDOR_SPECIFIC_APPLICATION_ID).flat_map(|group| group.members());
    let offers = request.avps.chain(groups).flatten();
    let offers = offers.filter(|offer| matches!(offer.id, avp::AUTH_APPLICATION_ID | avp::ACCT_APPLICATION_ID));
    let offers = offers.map(Avp::number).collect::<Result<Vec<_>, _>>()?;
    let securities = request.avps.all(avp::INBAND_SECURITY_ID).map(Avp::number).collect::<Result<Vec<_>, _>>()?;
    if !offers.iter().any(|id| *id == application::RELAY || APPLICATIONS.contains(id)) {
        Err(RequestError::new(Code::NO_COMMON_APPLICATION, "Only Sh and S13 are served"))
    } else if !securities.is_empty() && !securities.contains(&NO_INBAND_SECURITY) {
        Err(RequestError::new(Code::NO_COMMON_SECURITY, "TLS starts with the connection here, if at all"))
    } else {
        Ok(())
    }
}
