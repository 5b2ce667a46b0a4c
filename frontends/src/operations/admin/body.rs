//! Receiving a request's body within bounds of size, time and shared memory.

use std::time::Duration;

use axum::body::Body;
use axum::http::StatusCode;
use futures_util::StreamExt;

use super::routes::ApiError;
use crate::admission::overload::Reservation;
use crate::bulk::MAX_BATCH_BYTES;

/// A client that never finishes its request would otherwise keep its connection, and any write lock that it holds.
const TIMEOUT: Duration = Duration::from_secs(300);
/// A batch is kept for the loader, for its job and for the command log.
const COPIES: usize = 3;

pub async fn receive(body: Body, memory: &mut Reservation) -> Result<Vec<u8>, ApiError> {
    let too_late = |_| ApiError(StatusCode::REQUEST_TIMEOUT, format!("the body did not arrive within {TIMEOUT:?}"));
    tokio::time::timeout(TIMEOUT, collect(body, memory)).await.map_err(too_late)?
}

async fn collect(body: Body, memory: &mut Reservation) -> Result<Vec<u8>, ApiError> {
    let (mut chunks, mut text) = (body.into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(ApiError::bad_request)?;
        let bytes = text.len() + chunk.len();
        if bytes > MAX_BATCH_BYTES {
            return Err(ApiError(
                StatusCode::PAYLOAD_TOO_LARGE,
                format!("a batch has at most {MAX_BATCH_BYTES} bytes"),
            ));
        }
        memory.grow(COPIES * chunk.len()).map_err(ApiError::unavailable)?;
        text.extend_from_slice(&chunk);
    }
    Ok(text)
}
