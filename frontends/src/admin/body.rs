//! Receiving a request's body within bounds of size, time and shared memory.

use std::time::Duration;

use axum::body::Body;
use axum::http::StatusCode;
use futures_util::StreamExt;

use super::routes::Problem;
use crate::files::MAX_BATCH_BYTES;
use crate::overload::Claim;

/// A client that never finishes its request would otherwise keep its place, and any write lock that it holds.
const TIMEOUT: Duration = Duration::from_secs(300);
/// Each connection may have this much whatever the others hold. It is room for a usual batch of `dialbook import`.
const OWN_BYTES: usize = 2 << 20;

pub async fn receive(body: Body, claim: &mut Claim) -> Result<Vec<u8>, Problem> {
    let too_late = |_| Problem(StatusCode::REQUEST_TIMEOUT, format!("the body did not arrive within {TIMEOUT:?}"));
    tokio::time::timeout(TIMEOUT, collect(body, claim)).await.map_err(too_late)?
}

async fn collect(body: Body, claim: &mut Claim) -> Result<Vec<u8>, Problem> {
    let (mut chunks, mut text) = (body.into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(|error| Problem(StatusCode::BAD_REQUEST, error.to_string()))?;
        let bytes = text.len() + chunk.len();
        if bytes > MAX_BATCH_BYTES {
            return Err(Problem(StatusCode::PAYLOAD_TOO_LARGE, format!("a batch has at most {MAX_BATCH_BYTES} bytes")));
        } else if !claim.resize(bytes.saturating_sub(OWN_BYTES)) {
            return Err(Problem(StatusCode::SERVICE_UNAVAILABLE, "too many large requests are under way".into()));
        }
        text.extend_from_slice(&chunk);
    }
    Ok(text)
}
