//! What a job found, to an answer or a notification.

use dialbook_domain::subscribers::repository::Service;

use super::data;
use super::job::{Action, Found, Job};
use super::subscriptions::Notification;
use crate::protocols::diameter::dictionary::{Code, VENDOR_3GPP, application, avp, command};
use crate::protocols::diameter::message::Avp;
use crate::protocols::diameter::node::Node;
use crate::protocols::diameter::request::Request;
use crate::protocols::diameter::writer::Writer;

const FEATURE_LIST_ID: u32 = 1;
/// Several services in one read or subscription, and absent data shown as such.
const NOTIF_EFF: u32 = 1;
/// Several services in one update.
const UPDATE_EFF: u32 = 2;

#[inline]
pub fn write(node: &Node, out: &mut Vec<u8>, request: &Request<'_>, job: &Job, found: &Found, xml: &[u8]) {
    node.answer(out, request, Code::SUCCESS, |out| {
        if request.has_features {
            out.group(avp::SUPPORTED_FEATURES, |out| {
                out.number(avp::VENDOR_ID, VENDOR_3GPP).number(avp::FEATURE_LIST_ID, FEATURE_LIST_ID);
                out.number(avp::FEATURE_LIST, NOTIF_EFF | UPDATE_EFF);
            });
        }
        let (wants_data, expiry_s) = match job.action {
            Action::Read => (true, None),
            Action::Subscribe(options) if !options.is_unsubscribe => (options.wants_data, options.expiry_s),
            _ => (false, None),
        };
        let shows_absence = request.has_features && has_notif_eff(request);
        let shown = found.items(job, xml).filter(|(_, item)| shows_absence || !item.is_empty());
        if wants_data && shown.clone().next().is_some() {
            user_data(out, shown);
        }
        expiry_s.into_iter().for_each(|time| _ = out.number(avp::EXPIRY_TIME, time));
    });
}

fn has_notif_eff(request: &Request<'_>) -> bool {
    let number = |group: Avp<'_>, id| group.members().all(id).next().and_then(|avp| avp.number().ok()).unwrap_or(0);
    let mut lists = request.avps.all(avp::SUPPORTED_FEATURES);
    lists.any(|it| number(it, avp::FEATURE_LIST_ID) == FEATURE_LIST_ID && number(it, avp::FEATURE_LIST) & NOTIF_EFF > 0)
}

/// Returns the id that its answer will have.
pub fn notify(node: &Node, out: &mut Vec<u8>, notification: &Notification<'_>) -> u32 {
    node.ask(out, application::SH, command::PUSH_NOTIFICATION, |out| {
        user_data(out.raw(&notification.client.addressing), std::iter::once((notification.service, notification.item)));
    })
}

#[inline]
fn user_data<'a>(out: &mut Writer<'_>, items: impl Iterator<Item = (Service, &'a [u8])>) {
    out.group(avp::USER_DATA, |out| {
        out.raw(data::OPENING);
        for (service, item) in items {
            if item.is_empty() { data::write_absence(out.0, service) } else { _ = out.raw(item) }
        }
        out.raw(data::CLOSING);
    });
}
