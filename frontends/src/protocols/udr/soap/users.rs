//! Checking the name and password in a request's header.
//!
//! Every request carries them, and Argon2 is slow on purpose. So a request is first compared with cached HMACs
//! of the credentials that are known to be good. A plain password is cached from the start, and a hashed one when it
//! is first verified. Only a request that misses the cache is hashed, away from the shards.
//!
//! The time taken does not depend on which user matched, on whether the name exists, or on how much of the password was
//! right, provided that all hashes have the same cost.

use std::fmt;
use std::sync::{Arc, OnceLock};

use argon2::{Algorithm, Argon2, Block, Params, PasswordHash, PasswordHasher, Version};
use aws_lc_rs::hmac;
use aws_lc_rs::rand::SystemRandom;
use serde::Deserialize;
use subtle::{Choice, ConstantTimeEq};
use tokio::runtime::Handle;
use tokio::sync::Mutex;
use tokio::task::{JoinHandle, spawn_blocking};

use crate::admission::overload::Reservation;

/// A longer name or password is wrong without a look at it.
const MAX_CREDENTIAL_BYTES: usize = 1024;
/// glibc maps an allocation of this size by itself, and unmaps it when it is freed. A smaller one would stay resident in
/// the heap of every thread that has ever hashed. Pages that are not touched cost nothing.
const MAPPED_BYTES: usize = 33 << 20;

/// One hash at a time bounds the memory and the cores that wrong passwords can take. A connection waits for its
/// verdict, so it has at most one place in the queue.
static HASHING: Mutex<()> = Mutex::const_new(());

/// An item of `udr_soap.users`.
#[derive(Clone, Deserialize)]
#[serde(try_from = "Entry")]
pub struct User {
    name: String,
    secret: Secret,
}

#[derive(Clone)]
enum Secret {
    Plain(String),
    Hashed(Box<PasswordHash>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    name: String,
    password: Option<String>,
    password_hash: Option<String>,
}

impl TryFrom<Entry> for User {
    type Error = String;

    fn try_from(Entry { name, password, password_hash }: Entry) -> Result<Self, String> {
        check_length("a name", &name)?;
        let secret = match (password, password_hash) {
            (Some(password), None) => check_length("a password", &password).map(|()| Secret::Plain(password))?,
            (None, Some(hash)) => Secret::Hashed(parse_hash(&hash).map(Box::new).ok_or_else(|| {
                format!("the password_hash of {name:?} is not an Argon2 hash; `dialbook hash-password` makes one")
            })?),
            _ => return Err(format!("user {name:?} needs either a password or a password_hash")),
        };
        Ok(Self { name, secret })
    }
}

impl fmt::Debug for User {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("User").field("name", &self.name).finish_non_exhaustive()
    }
}

fn check_length(what: &str, text: &str) -> Result<(), String> {
    let is_valid = (1..=MAX_CREDENTIAL_BYTES).contains(&text.len());
    is_valid.then_some(()).ok_or_else(|| format!("{what} must have 1 to {MAX_CREDENTIAL_BYTES} bytes"))
}

fn parse_hash(text: &str) -> Option<PasswordHash> {
    let hash = PasswordHash::new(text).ok().filter(|hash| hash.salt.is_some() && hash.hash.is_some())?;
    (Algorithm::try_from(hash.algorithm.as_str()).is_ok() && Params::try_from(&hash).is_ok()).then_some(hash)
}

/// A value for `password_hash`: Argon2id with a random salt.
pub fn hash_password(password: &str) -> Result<String, String> {
    check_length("a password", password)?;
    Argon2::default().hash_password(password.as_bytes()).map(|hash| hash.to_string()).map_err(|error| error.to_string())
}

pub(super) enum CredentialCheck {
    Accepted,
    Refused,
    Pending(JoinHandle<bool>),
}

impl CredentialCheck {
    pub async fn accepts(self) -> bool {
        match self {
            Self::Accepted => true,
            Self::Refused => false,
            Self::Pending(verdict) => verdict.await.unwrap_or(false),
        }
    }
}

#[derive(Clone, Deserialize)]
#[serde(from = "Vec<User>")]
pub(super) struct Users {
    table: Arc<Table>,
}

impl fmt::Debug for Users {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.table.users.iter().map(|(user, _)| user)).finish()
    }
}

struct Table {
    key: hmac::Key,
    users: Vec<(User, OnceLock<hmac::Tag>)>,
}

impl From<Vec<User>> for Users {
    fn from(users: Vec<User>) -> Self {
        let key = hmac::Key::generate(hmac::HMAC_SHA256, &SystemRandom::new()).expect("the system has random numbers");
        let users = users.into_iter().map(|user| (user, OnceLock::new())).collect();
        let table = Table { key, users };
        for (user, mac) in &table.users {
            if let Secret::Plain(password) = &user.secret {
                mac.get_or_init(|| table.mac(&user.name, password));
            }
        }
        Self { table: Arc::new(table) }
    }
}

impl Users {
    /// With no users, everybody is accepted.
    pub fn check<'a>(
        &self,
        control: &Handle,
        credentials: impl FnOnce() -> Option<(&'a str, &'a str)>,
    ) -> CredentialCheck {
        if self.table.users.is_empty() {
            return CredentialCheck::Accepted;
        }
        match credentials().filter(|(name, password)| name.len().max(password.len()) <= MAX_CREDENTIAL_BYTES) {
            Some((name, password)) if self.table.is_cached(name, password) => CredentialCheck::Accepted,
            Some((name, password)) if self.table.hashed().next().is_some() => {
                CredentialCheck::Pending(control.spawn(verify_queued(self.table.clone(), name.into(), password.into())))
            }
            _ => CredentialCheck::Refused,
        }
    }
}

async fn verify_queued(table: Arc<Table>, name: String, password: String) -> bool {
    let _guard = HASHING.lock().await;
    // An earlier request in the queue may have cached the same credentials.
    table.is_cached(&name, &password) || spawn_blocking(move || table.verify(&name, &password)).await.unwrap_or(false)
}

impl Table {
    fn mac(&self, name: &str, password: &str) -> hmac::Tag {
        let mut context = hmac::Context::with_key(&self.key);
        [&name.len().to_le_bytes(), name.as_bytes(), password.as_bytes()].iter().for_each(|part| context.update(part));
        context.sign()
    }

    fn is_cached(&self, name: &str, password: &str) -> bool {
        let offered = self.mac(name, password);
        let macs = self.users.iter().filter_map(|(_, mac)| mac.get());
        macs.fold(Choice::from(0), |found, mac| found | mac.as_ref().ct_eq(offered.as_ref())).into()
    }

    fn hashed(&self) -> impl Iterator<Item = (&str, &PasswordHash, &OnceLock<hmac::Tag>)> {
        self.users.iter().filter_map(|(user, mac)| match &user.secret {
            Secret::Hashed(hash) => Some((user.name.as_str(), &**hash, mac)),
            Secret::Plain(_) => None,
        })
    }

    /// An unknown name is checked against the first hash, so that it takes as long as a known one.
    fn verify(&self, name: &str, password: &str) -> bool {
        let named = self.hashed().filter(|(own, ..)| own.as_bytes().ct_eq(name.as_bytes()).into()).last();
        let Some((_, hash, mac)) = named.or(self.hashed().next()) else { return false };
        let matches =
            is_hash_of(hash, password).inspect_err(|why| tracing::warn!("a password was refused unchecked: {why}"));
        let is_right = matches.unwrap_or(false) && named.is_some();
        if is_right {
            mac.get_or_init(|| self.mac(name, password));
        }
        is_right
    }
}

/// As the library's own check, but in memory that is reserved first, and given back to the system afterwards.
fn is_hash_of(hash: &PasswordHash, password: &str) -> Result<bool, String> {
    let (Some(salt), Some(expected)) = (&hash.salt, &hash.hash) else { return Ok(false) };
    let text = |error: &dyn fmt::Display| error.to_string();
    let algorithm = Algorithm::try_from(hash.algorithm.as_str()).map_err(|error| text(&error))?;
    let version = hash.version.map_or(Ok(Version::default()), Version::try_from).map_err(|error| text(&error))?;
    let params = Params::try_from(hash).map_err(|error| text(&error))?;
    let count = params.block_count();
    let _memory = Reservation::with_priority("its hash", count * Block::SIZE).map_err(|error| text(&error))?;
    let (mut blocks, mut actual) = (Vec::with_capacity(count.max(MAPPED_BYTES / Block::SIZE)), vec![0; expected.len()]);
    blocks.resize(count, Block::new());
    Argon2::new(algorithm, version, params)
        .hash_password_into_with_memory(password.as_bytes(), salt, &mut actual, blocks)
        .map_err(|error| text(&error))?;
    Ok(actual.ct_eq(expected.as_bytes()).into())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn user(name: &str, password: Option<&str>, password_hash: Option<&str>) -> Result<User, String> {
        let [password, password_hash] = [password, password_hash].map(|text| text.map(str::to_owned));
        Entry { name: name.to_owned(), password, password_hash }.try_into()
    }

    fn users() -> Users {
        let cheap = Argon2::from(Params::new(8, 1, 1, None).unwrap());
        let hash = cheap.hash_password(b"fig").unwrap().to_string();
        vec![user("crm", Some("plum"), None).unwrap(), user("shop", None, Some(&hash)).unwrap()].into()
    }

    #[tokio::test]
    async fn only_a_users_own_password_is_accepted_before_and_after_caching() {
        let users = users();
        let accepts = |name, password| users.check(&Handle::current(), || Some((name, password))).accepts();
        for _ in 0..2 {
            for (name, password) in [("crm", "fig"), ("shop", "plum"), ("guest", "fig"), ("crmp", "lum"), ("shop", "")]
            {
                assert!(!accepts(name, password).await, "{name} {password}");
            }
            assert!(accepts("crm", "plum").await && accepts("shop", "fig").await);
        }
    }

    #[tokio::test]
    async fn a_password_is_hashed_only_once_and_a_stranger_always() {
        let users = users();
        assert!(users.check(&Handle::current(), || Some(("shop", "fig"))).accepts().await);
        assert!(matches!(users.check(&Handle::current(), || Some(("shop", "fig"))), CredentialCheck::Accepted));
        assert!(matches!(users.check(&Handle::current(), || Some(("guest", "fig"))), CredentialCheck::Pending(_)));
        assert!(matches!(users.check(&Handle::current(), || None), CredentialCheck::Refused));
    }

    #[test]
    fn a_hash_is_checked_by_its_own_algorithm_version_and_costs() {
        for (algorithm, version) in [(Algorithm::Argon2i, Version::V0x10), (Algorithm::Argon2d, Version::V0x13)] {
            let hasher = Argon2::new(algorithm, version, Params::new(37, 2, 2, Some(20)).unwrap());
            let hash = parse_hash(&hasher.hash_password(b"fig").unwrap().to_string()).unwrap();
            assert_eq!([is_hash_of(&hash, "fig"), is_hash_of(&hash, "fib")], [Ok(true), Ok(false)]);
        }
    }

    #[test]
    fn an_unusable_user_is_refused_by_cause() {
        for (entry, cause) in [
            (user("a", None, None), "either"),
            (user("a", Some("b"), Some("c")), "either"),
            (user("a", Some(""), None), "a password must have"),
            (user("", Some("b"), None), "a name must have"),
            (user("a", None, Some("plum")), "not an Argon2 hash"),
            (user("a", None, Some("$argon2id$v=19$m=8,t=1,p=1")), "not an Argon2 hash"),
        ] {
            assert!(entry.as_ref().unwrap_err().contains(cause), "{entry:?}");
        }
    }
}
