//! A key as a subscriber's identity, as a number in a range, or as a pool's id.

use dialbook_domain::Number;
use dialbook_domain::subscribers::{
    self, Command, KeyKind, Outcome, Owner, PoolId, Profile, Scope, Setup, SubscriberError, Target, Transaction,
};
use dialbook_engine::Draft;

use super::{Fields, Key, Members, Record, Splits, gather};
use crate::codecs::documents;

const MAX_LISTED_MEMBERS: usize = 1000;

/// `None` if the schema can't read one of them whole.
pub(super) fn records(data: &mut Draft, setup: &Setup, key: &Key) -> Option<Vec<Record>> {
    let (reader, mut records, mut seen) = (&mut Reader { data, setup, is_whole: true }, Vec::new(), Vec::new());
    let mut pools = Vec::from_iter(PoolId::parse(&key.digits));
    for identity in KeyKind::ALL.into_iter().filter_map(|kind| kind.parse(&spelling(key, kind)).ok()) {
        if let Some(profile) = reader.profile(Target::Subscriber(vec![identity.clone()]))
            && matches!(profile.owner, Owner::Subscriber(_))
            && !seen.contains(&profile.owner)
        {
            let mut record =
                with_profile(Record::single("subscriber", &identity, keys(profile.owner.keys())), &profile);
            if let Some(Outcome::Pool(pool)) = reader.run(Command::FindPool(vec![identity.clone()])) {
                record.fields.insert(PoolId::NAME.into(), pool.as_str().into());
                pools.extend(Some(pool).filter(|pool| !pools.contains(pool)));
            }
            records.push(record);
            seen.push(profile.owner);
        }
        records.extend(reader.range(&identity));
    }
    records.extend(pools.into_iter().filter_map(|pool| reader.pool(pool)));
    reader.is_whole.then_some(records)
}

fn spelling(key: &Key, kind: KeyKind) -> String {
    match kind {
        KeyKind::Imei if let Some(imei) = key.imei() => imei.digits().to_string(),
        KeyKind::Msisdn | KeyKind::Imsi | KeyKind::Imei => key.digits.clone(),
        KeyKind::Nai | KeyKind::AccountId => key.text.clone(),
    }
}

struct Reader<'a> {
    data: &'a mut Draft,
    setup: &'a Setup,
    is_whole: bool,
}

impl Reader<'_> {
    fn run(&mut self, command: Command) -> Option<Outcome> {
        let result = self.data.run(&Transaction(vec![command]), self.setup);
        self.is_whole &= !result.as_ref().is_err_and(|failure| failure.cause == SubscriberError::BeyondSchema);
        result.ok()?.pop()
    }

    fn profile(&mut self, target: Target) -> Option<Profile> {
        let Outcome::Profile(profile) = self.run(Command::Read(target))? else { return None };
        Some(profile)
    }

    fn range(&mut self, number: &subscribers::Key) -> Option<Record> {
        let found = subscribers::splits_around(self.data.view(), number)?;
        let mut profile = |bounds: &[subscribers::Key; 2]| self.profile(Target::Range(bounds.to_vec()));
        let splits = Splits::of(&found, |bounds| profile(bounds).as_ref().map(fields).unwrap_or_default());
        let (bounds, _) = &found.pieces[found.at];
        let kind = match number.kind() {
            KeyKind::Imsi => "imsi_range",
            KeyKind::Imei => "imei_range",
            _ => "msisdn_range",
        };
        Some(with_profile(Record { splits, ..Record::range(kind, bounds, Fields::new()) }, &profile(bounds)?))
    }

    fn pool(&mut self, id: PoolId) -> Option<Record> {
        let profile = self.profile(Target::Pool(id.clone()))?;
        let (count, first) = match self.run(Command::ListMembers(id.clone(), Scope::Here))? {
            Outcome::Members(all) => (all.len(), all),
            Outcome::ManyMembers(pool) => (pool.count(), pool.members().take(MAX_LISTED_MEMBERS).collect()),
            _ => return None,
        };
        let members = Some(Members { count, listed: first.iter().map(|member| keys(member)).collect() });
        Some(with_profile(Record { members, ..Record::single("pool", id.as_str(), Fields::new()) }, &profile))
    }
}

fn with_profile(mut record: Record, profile: &Profile) -> Record {
    let texts = profile.documents.iter().map(|(spec, content)| (&spec.name, documents::text(spec, content)));
    record.documents = texts.map(|(name, text)| (name.clone(), documents::undeclared(&text).to_owned())).collect();
    record.fields.append(&mut fields(profile));
    record
}

fn fields(profile: &Profile) -> Fields {
    gather(profile.fields.iter().map(|(field, value)| (&field.name, value)))
}

fn keys(keys: &[subscribers::Key]) -> Fields {
    gather(keys.iter().map(|key| (key.kind().name(), key)))
}
