//! Telling whom a request is about from the rest of what it says.

use dialbook_domain::subscribers::{Key, KeyKind, PoolId, ProfileHolder, SubscriberError, Target};

use super::syntax::Condition;

/// Conditions, sorted by what they name.
#[derive(Default)]
pub struct Sorted<'a> {
    pub keys: Vec<Key>,
    pub pool: Option<PoolId>,
    pub others: Vec<Condition<'a>>,
}

pub fn is_key(name: &str) -> bool {
    KeyKind::named(name).is_some() || PoolId::is_named(name)
}

impl<'a> Sorted<'a> {
    pub fn new(conditions: &[Condition<'a>]) -> Result<Self, SubscriberError> {
        let mut sorted = Self::default();
        for &(name, value) in conditions {
            if let Some(kind) = KeyKind::named(name) {
                sorted.keys.push(kind.parse(kind.unpadded(value))?);
            } else if !PoolId::is_named(name) {
                sorted.others.push((name, value));
            } else if sorted.pool.replace(PoolId::parse(value.trim_ascii())?).is_some() {
                return Err(SubscriberError::MixedKeys);
            }
        }
        Ok(sorted)
    }

    /// The target, and the conditions that are left.
    pub fn into_target(
        self,
        holder: ProfileHolder,
        is_range: bool,
    ) -> Result<(Target, Vec<Condition<'a>>), SubscriberError> {
        let target = match (holder, self.pool, self.keys.is_empty()) {
            (_, Some(_), false) => return Err(SubscriberError::MixedKeys),
            (ProfileHolder::Pool, Some(pool), _) => Target::Pool(pool),
            (ProfileHolder::Subscriber, _, false) if is_range => Target::Range(self.keys),
            (ProfileHolder::Subscriber, _, false) => Target::Subscriber(self.keys),
            _ => return Err(SubscriberError::Incomplete),
        };
        Ok((target, self.others))
    }
}
