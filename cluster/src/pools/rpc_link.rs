//! Multiplexing concurrent calls over one link.

use std::collections::HashMap;
use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use parking_lot::Mutex;
use tokio::sync::{Semaphore, mpsc, oneshot};

use super::Unreachable;
use super::messages::{Chunk, MAX_REQUESTS, MAX_RESPONSE_BYTES, Numbered, Request, Response};
use crate::link::{Link, LinkError, Reader};

const QUEUED_REQUESTS: usize = 16;

pub struct RpcLink {
    requests: mpsc::Sender<Numbered>,
    next_number: AtomicU64,
    pending: Mutex<HashMap<u64, PendingCall>>,
    slots: Semaphore,
}

struct PendingCall {
    received: Vec<u8>,
    caller: oneshot::Sender<Vec<u8>>,
}

/// Unregisters a call when it completes or is cancelled.
struct CallGuard<'a>(&'a RpcLink, u64);

impl Drop for CallGuard<'_> {
    fn drop(&mut self) {
        self.0.pending.lock().remove(&self.1);
    }
}

impl RpcLink {
    /// The returned future drives the link's I/O until it fails.
    pub fn open(link: Link) -> (Arc<Self>, impl Future<Output = LinkError>) {
        let ((reader, mut writer), (requests, mut queue)) = (link.split(), mpsc::channel(QUEUED_REQUESTS));
        let slots = Semaphore::new(MAX_REQUESTS);
        let rpc = Arc::new(Self { requests, next_number: AtomicU64::new(0), pending: Mutex::default(), slots });
        let writing = async move {
            loop {
                writer.send(&queue.recv().await.ok_or(LinkError::Closed)?).await?;
            }
        };
        (rpc.clone(), async move {
            let Err(error) = tokio::select! { ended = writing => ended, ended = rpc.read_chunks(reader) => ended };
            error
        })
    }

    async fn read_chunks(&self, mut reader: Reader) -> Result<Infallible, LinkError> {
        loop {
            let Chunk { request, is_last, bytes } = reader.receive().await?;
            let mut pending = self.pending.lock();
            let Some(mut call) = pending.remove(&request) else { continue };
            call.received.extend_from_slice(&bytes);
            if is_last {
                _ = call.caller.send(call.received);
            } else if call.received.len() < MAX_RESPONSE_BYTES {
                pending.insert(request, call);
            }
        }
    }

    /// It has no timeout, and may be cancelled.
    pub async fn call(&self, request: Request) -> Result<Response, Unreachable> {
        let _slot = self.slots.acquire().await.map_err(|_| Unreachable)?;
        let (guard, (caller, response)) = (CallGuard(self, self.next_number.fetch_add(1, Relaxed)), oneshot::channel());
        self.pending.lock().insert(guard.1, PendingCall { received: Vec::new(), caller });
        self.requests.send((guard.1, request)).await.map_err(|_| Unreachable)?;
        tokio::select! {
            biased;
            response = response => postcard::from_bytes(&response.map_err(|_| Unreachable)?).map_err(|_| Unreachable),
            () = self.requests.closed() => Err(Unreachable),
        }
    }

    pub fn is_open(&self) -> bool {
        !self.requests.is_closed()
    }
}
