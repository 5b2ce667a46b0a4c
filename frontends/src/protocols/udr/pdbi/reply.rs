//! The text of replies.

use dialbook_domain::subscribers::{Key, KeyKind, Outcome, Owner, Profile, Schema};

use super::error::RequestError;
use super::subscriptions::{FIELD_NAMES, Form};
use crate::codecs::pdbi::{Escaped, Iid, Items, ReplyHead, Text};
use crate::session;

/// A connection's choices of how its replies look.
pub struct Style {
    pub end: u8,
    pub schema: &'static Schema,
    /// Release 12.6 calls every SPRN entity `sp`.
    pub tells_rn: bool,
}

pub struct Replies<'a> {
    pub style: &'a Style,
    pub out: &'a mut session::Replies<ReplyHead>,
}

impl Replies<'_> {
    fn reply(&mut self, iid: Iid, code: u16, data: impl FnOnce(&mut Items<'_>)) {
        self.out.pdbi_reply(
            ReplyHead { opening: "rsp(", iid, end: self.style.end, reason_prefix: "1031:" },
            code,
            data,
        );
    }

    pub fn success(&mut self, iid: Iid, data: impl FnOnce(&mut Items<'_>)) {
        self.reply(iid, 0, data);
    }

    pub fn done(&mut self, iid: Iid) {
        self.success(iid, |_| ());
    }

    pub fn written(&mut self, iid: Iid) {
        self.success(iid, |data| _ = data.value("Success"));
    }

    pub fn failure(&mut self, iid: Iid, failure: RequestError) {
        self.reply(iid, failure.code(), |data| failure.write_data(data));
    }

    /// `asked_by` is the key of a retrieval.
    pub fn step(&mut self, iid: Iid, asked_by: Option<&Key>, result: &Result<Vec<Outcome>, RequestError>) {
        match (result.as_deref(), asked_by) {
            (Err(failure), _) => self.failure(iid, *failure),
            (Ok([Outcome::Profile(profile)]), Some(key)) => {
                let is_rn =
                    self.style.tells_rn && profile.entities.iter().any(|entity| entity.is_rn(self.style.schema));
                self.success(iid, |data| record(data, profile, key, is_rn));
            }
            (Ok(_), _) => self.written(iid),
        }
    }
}

fn record(data: &mut Items<'_>, profile: &Profile, asked_by: &Key, is_rn: bool) {
    let keys = |kind| profile.owner.keys().iter().filter(move |key| key.kind() == kind).map(Text);
    let mut enclose = |plural, singular, write_keys: &dyn Fn(&mut Items<'_>)| {
        data.list(plural, |list| {
            list.list(singular, |items| {
                write_keys(items);
                fields(items, profile, is_rn);
            });
        });
    };
    match (&profile.owner, asked_by.kind()) {
        (Owner::Range([first, last]), _) => {
            enclose("dnblocks", "dnblock", &|items| _ = items.item("bdn", Text(first)).item("edn", Text(last)));
        }
        (_, KeyKind::Imsi) => enclose("imsis", "imsi", &|items| {
            items.item("id", Text(asked_by));
            if keys(KeyKind::Msisdn).next().is_some() {
                items.list("dns", |dns| keys(KeyKind::Msisdn).for_each(|dn| _ = dns.value(dn)));
            }
        }),
        _ => enclose("dns", "dn", &|items| {
            _ = items.item("id", Text(asked_by)).optional("imsi", keys(KeyKind::Imsi).next())
        }),
    }
}

fn fields(items: &mut Items<'_>, profile: &Profile, is_rn: bool) {
    let is_shown = |label| match label {
        "sp" => !is_rn,
        "rn" => is_rn,
        "rsplit" => matches!(profile.owner, Owner::Range(_)),
        _ => true,
    };
    for (label, name, form) in FIELD_NAMES {
        match (profile.values(name).next().filter(|value| !value.is_empty() && is_shown(label)), form) {
            (None, _) => {}
            (Some(value), Form::Text) => _ = items.item(label, Escaped(value)),
            (Some(value), Form::Flag) => _ = items.item(label, if value.parse() == Ok(0) { "no" } else { "yes" }),
        }
    }
}
