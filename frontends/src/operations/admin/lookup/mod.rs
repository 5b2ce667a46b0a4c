//! All that the three registries know of one key, read from one snapshot.
//!
//! A key does not say what it is, so it is tried as every kind that it could be.

mod portability;
mod routing;
mod subscribers;

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::Duration;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use dialbook_domain::subscribers::SubscriberError;
use dialbook_domain::{Digits, Imei, Number};
use dialbook_engine::{Draft, Level};
use serde::Serialize;

use super::routes::ApiError;
use crate::bulk::cell::{self, Numbering};
use crate::registries::ServerContext;

/// An account id is the longest.
const MAX_KEY_BYTES: usize = 255;
/// For the snapshot to be durable, which on a node that is cut off it may never be.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Serialize)]
pub struct Findings {
    key: String,
    level: Level,
    portability: Vec<Record>,
    subscribers: Vec<Record>,
    routing: Vec<Record>,
}

/// Values are as the registry's own protocol spells them.
type Fields = BTreeMap<String, String>;

/// Every kind has the same form, so that one piece of code can show them all.
#[derive(Default, Serialize)]
struct Record {
    kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<String>,
    #[serde(flatten)]
    ends: Option<Ends>,
    fields: Fields,
    #[serde(skip_serializing_if = "Fields::is_empty")]
    documents: Fields,
    #[serde(skip_serializing_if = "Option::is_none")]
    splits: Option<Splits>,
    #[serde(skip_serializing_if = "Option::is_none")]
    members: Option<Members>,
}

#[derive(Serialize)]
struct Ends {
    first: String,
    last: String,
}

#[derive(Serialize)]
struct Splits {
    #[serde(flatten)]
    extent: Ends,
    pieces: Vec<Piece>,
}

#[derive(Serialize)]
struct Piece {
    #[serde(flatten)]
    ends: Ends,
    block: Ends,
    fields: Fields,
}

#[derive(Serialize)]
struct Members {
    count: usize,
    /// The keys of the first to have joined.
    listed: Vec<Fields>,
}

impl Record {
    fn single(kind: &'static str, id: impl Display, fields: Fields) -> Self {
        Self { kind, id: Some(id.to_string()), fields, ..Self::default() }
    }

    fn range(kind: &'static str, ends: &[impl Display; 2], fields: Fields) -> Self {
        Self { kind, ends: Some(Ends::of(ends)), fields, ..Self::default() }
    }
}

impl Ends {
    fn of([first, last]: &[impl Display; 2]) -> Self {
        Self { first: first.to_string(), last: last.to_string() }
    }
}

impl Splits {
    /// `None` for a block that is in one piece, and was cut from no other.
    fn of<N: Display>(found: &dialbook_domain::Splits<N>, mut fields: impl FnMut(&[N; 2]) -> Fields) -> Option<Self> {
        let piece = |(span, block): &_| Piece { ends: Ends::of(span), block: Ends::of(block), fields: fields(span) };
        let pieces = (found.pieces.len() > 1).then(|| found.pieces.iter().map(piece).collect())?;
        Some(Self { extent: Ends::of(&found.extent), pieces })
    }
}

struct Key {
    /// As it was given, which is how an NAI or an account id is tried.
    text: String,
    /// Without the spaces, the plus sign or the scheme that it may have been written with.
    digits: String,
    /// Whether it was written so that no prefix can be missing.
    is_whole: bool,
}

impl Key {
    fn read(text: &str) -> Result<Self, String> {
        let text = text.trim();
        if text.is_empty() || text.len() > MAX_KEY_BYTES {
            return Err(format!("a key has 1 to {MAX_KEY_BYTES} bytes"));
        }
        let (bare, is_marked) = text.strip_prefix('#').map_or((text, false), |rest| (rest, true));
        let mut readings = Vec::new();
        for numbering in [Numbering::Telephone, Numbering::Imsi, Numbering::Imei] {
            readings.push(cell::number(bare, numbering).map_err(|why| format!("{text} {why}"))?);
        }
        let number = readings.into_iter().find(|it| it.digits.bytes().all(|byte| byte.is_ascii_hexdigit()));
        let is_whole = is_marked || number.as_ref().is_some_and(|it| it.is_whole);
        Ok(Self { text: text.into(), digits: number.map(|it| it.digits.into()).unwrap_or_default(), is_whole })
    }

    fn number(&self) -> Option<Digits> {
        Digits::parse(self.digits.as_bytes())
    }

    /// A handset shows its IMEI with a check digit, which is not stored.
    fn imei(&self) -> Option<Imei> {
        let given = self.number()?;
        let checked = || Imei::new(Digits::new(given.len() - 1, given.value() >> 4)?);
        Imei::new(given).or_else(|| checked().filter(|imei| imei.check_digit() == given.value() & 0xf))
    }
}

pub async fn lookup(State(server): State<ServerContext>, Path(key): Path<String>) -> Result<Json<Findings>, ApiError> {
    let key = Key::read(&key).map_err(|why| ApiError(StatusCode::BAD_REQUEST, why))?;
    let unavailable = |why: &str| ApiError(StatusCode::SERVICE_UNAVAILABLE, why.into());
    let snapshot = server.engine.past_snapshot(dialbook_domain::registry_tables());
    let snapshot = tokio::time::timeout(PATIENCE, snapshot).await;
    let snapshot = snapshot.map_err(|_| unavailable("the latest changes are not confirmed yet"))??;
    // A pool may have any number of members, and this thread also accepts every connection.
    let search = tokio::task::spawn_blocking(move || {
        let (level, data) = (snapshot.level(), &mut Draft::new(snapshot));
        Some(Findings {
            level,
            portability: portability::records(data, &server.portability.settings.get(), &key),
            subscribers: subscribers::records(data, &server.subscribers.setup, &key)?,
            routing: routing::records(data, &server.routing.settings.get(), &key),
            key: key.text,
        })
    });
    let found = search.await.map_err(|_| unavailable("the server is stopping"))?;
    let found = found.ok_or_else(|| unavailable(SubscriberError::BEYOND_SCHEMA))?;
    match [&found.portability, &found.subscribers, &found.routing].iter().all(|records| records.is_empty()) {
        true => Err(ApiError(StatusCode::NOT_FOUND, format!("{} was not found in any registry", found.key))),
        false => Ok(Json(found)),
    }
}

/// The values of a name that comes several times make a list with commas, as in UDR's replies.
fn gather(values: impl IntoIterator<Item = (impl Display, impl Display)>) -> Fields {
    let mut fields = Fields::new();
    for (name, value) in values {
        let entry = fields.entry(name.to_string());
        entry.and_modify(|list| *list += &format!(",{value}")).or_insert_with(|| value.to_string());
    }
    fields
}
