//! `ent_sub`, `upd_sub`, `dlt_sub` and `rtrv_sub` as commands of the registry.

use dialbook_domain::subscribers::{
    Change, Changes, Command, EntityKind, EntityName, Key, KeyKind, NewRecord, Setup, Target, Transaction,
};

use super::args::{Args, Read};
use super::error::RequestError;
use super::request::Step;
use crate::codecs::pdbi::Iid;

/// The labels that all four take, and those that only the first two take.
pub const KEYS: &[&str] = &["dn", "imsi", "bdn", "edn", "timeout"];
pub const FIELDS: &[&str] = &["pt", "asd", "cgbl", "cdbl", "sp", "rn", "grn", "rsplit"];

/// Each label with its field in the schema, in the order of a reply.
pub const FIELD_NAMES: [(&str, &str, Form); 8] = [
    ("pt", "PType", Form::Text),
    ("asd", "ASD", Form::Text),
    ("cgbl", "CLNBL", Form::Flag),
    ("cdbl", "CLDBL", Form::Flag),
    ("sp", "SPRNID", Form::Text),
    ("rn", "SPRNID", Form::Text),
    ("grn", "GRNID", Form::Text),
    ("rsplit", "Split", Form::Flag),
];

#[derive(Clone, Copy)]
pub enum Form {
    Text,
    /// `yes` and `no` here, and 1 and 0 in the registry.
    Flag,
}

const MAX_DNS: usize = 8;
/// SOAP takes shorter ones.
const MIN_DN_DIGITS: usize = 8;

pub struct Subscriptions<'a> {
    pub iid: Iid,
    pub args: &'a Args<'a>,
    pub setup: &'a Setup,
    pub checks_sprn_type: bool,
}

/// Valid keys that go together. A range's bounds are its two `dns`.
struct Keys {
    imsi: Option<Key>,
    dns: Vec<Key>,
    is_range: bool,
}

impl Subscriptions<'_> {
    /// An IMSI and its DNs are one subscriber. Without an IMSI, each DN is a subscriber of its own.
    pub fn enter(self) -> Read<Step> {
        let (Keys { imsi, dns, is_range }, fields) = (self.keys()?, self.fields()?);
        let create = |keys: &[Key]| {
            let mut changes = fields.clone();
            keys.iter()
                .try_for_each(|key| changes.key(key.kind(), Change::Set(&key.to_string())))
                .map_err(RequestError::Refused)?;
            let new_record = NewRecord::Subscriber { is_range, is_signalling: true };
            Ok(Command::Create { new_record, changes, or_update: false })
        };
        let keys_each = if imsi.is_some() || is_range { usize::MAX } else { 1 };
        let keys: Vec<_> = dns.into_iter().chain(imsi).collect();
        self.write(keys.chunks(keys_each).map(create).collect::<Read<_>>()?)
    }

    pub fn update(self) -> Read<Step> {
        let (target, changes) = (self.keys()?.target()?, self.fields()?);
        if changes.is_empty() {
            Err(RequestError::NoUpdates)
        } else {
            self.write(vec![Command::Update(target, changes)])
        }
    }

    pub fn delete(self) -> Read<Step> {
        self.write(vec![Command::Delete(self.keys()?.target()?)])
    }

    pub fn retrieve(self) -> Read<Step> {
        let keys = self.keys()?;
        let asked_by = keys.imsi.as_ref().or(keys.dns.first()).cloned();
        self.args.timeout()?;
        let command = match self.sprn("sp")? {
            Some(name) => Command::ReadReferring(keys.target()?, name),
            None => Command::Read(keys.target()?),
        };
        Ok(Step { iid: self.iid, transaction: Transaction(vec![command]), asked_by, timeout: None })
    }

    fn write(&self, mut commands: Vec<Command>) -> Read<Step> {
        for (label, is_rn) in [("sp", false), ("rn", true)] {
            if let Some(name) = self.sprn(label)?.filter(|_| is_rn || self.checks_sprn_type) {
                commands.insert(0, Command::CheckSprn { name, is_rn });
            }
        }
        Ok(Step { iid: self.iid, transaction: Transaction(commands), asked_by: None, timeout: self.args.timeout()? })
    }

    fn sprn(&self, label: &'static str) -> Read<Option<EntityName>> {
        self.args.optional(label, |id| EntityName::parse(EntityKind::Sprn, id).ok())
    }

    fn keys(&self) -> Read<Keys> {
        let imsi = self.args.optional("imsi", |text| KeyKind::Imsi.parse(text).ok())?;
        let (mut dns, bounds) = (Vec::new(), (self.bound("bdn")?, self.bound("edn")?));
        for text in self.args.all("dn") {
            let number = dn(text).ok_or(RequestError::Invalid("dn"))?;
            if !dns.contains(&number) {
                dns.push(number);
            }
        }
        match (bounds, imsi.is_some() || !dns.is_empty()) {
            ((None, None), true) if dns.len() > MAX_DNS => Err(RequestError::TooManyDns),
            ((None, None), true) => Ok(Keys { imsi, dns, is_range: false }),
            ((Some((low, first)), Some((high, last))), false) if low.len() == high.len() && low < high => {
                Ok(Keys { imsi, dns: vec![first, last], is_range: true })
            }
            ((Some(_), Some(_)), false) => Err(RequestError::BadArgs("edn must be above bdn, and as long")),
            (_, false) => Err(RequestError::BadArgs("imsi, dn, or both bdn and edn expected")),
            (_, true) => Err(RequestError::BadArgs("bdn and edn do not go with imsi or dn")),
        }
    }

    fn bound(&self, label: &'static str) -> Read<Option<(&str, Key)>> {
        self.args.optional(label, |text| Some((text, dn(text)?)))
    }

    fn fields(&self) -> Read<Changes> {
        let (args, mut changes) = (self.args, Changes::default());
        if args.has("sp") && args.has("rn") {
            return Err(RequestError::BadArgs("sp and rn exclude each other"));
        } else if args.has("rsplit") && !(args.has("bdn") && self.setup.split_ranges) {
            return Err(RequestError::BadArgs("rsplit needs a range, and subscribers.split_ranges"));
        }
        for (label, name, form) in FIELD_NAMES {
            let value = match form {
                Form::Text => args.optional(label, |text| Some(text).filter(|text| !text.is_empty()))?,
                Form::Flag => args.choice(label, &[("no", "0"), ("yes", "1")])?,
            };
            if let Some(value) = value {
                let field = self.setup.schema.subscriber.field(name);
                field
                    .and_then(|field| changes.field(field, Change::Set(value)).ok())
                    .ok_or(RequestError::Invalid(label))?;
            }
        }
        Ok(changes)
    }
}

impl Keys {
    fn target(self) -> Read<Target> {
        match self {
            Self { is_range: true, dns, .. } => Ok(Target::Range(dns)),
            Self { imsi: None, dns, .. } => Ok(Target::Subscriber(dns)),
            Self { imsi: Some(imsi), dns, .. } if dns.is_empty() => Ok(Target::Subscriber(vec![imsi])),
            _ => Err(RequestError::BadArgs("imsi and dn exclude each other")),
        }
    }
}

fn dn(text: &str) -> Option<Key> {
    KeyKind::Msisdn.parse(text).ok().filter(|_| text.len() >= MIN_DN_DIGITS)
}
