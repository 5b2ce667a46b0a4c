//! The pool network's timing.

use std::time::Duration;

/// How often the store is checked for dirty pools, and each peer is polled. The poll is also the link's heartbeat.
pub const TICK: Duration = Duration::from_millis(100);
/// The limit for a whole response. Clients are promised theirs within 5 seconds.
pub const RESPONSE_TIMEOUT: Duration = Duration::from_secs(4);
/// After this, members join without waiting for a grant, as they do while the link is down.
pub const GRANT_TIMEOUT: Duration = Duration::from_secs(2);
/// A host that takes longer to respond is marked slow, and clients stop waiting for it until it is fast again.
pub const SLOW_THRESHOLD: Duration = Duration::from_secs(1);
/// An inbound link that is silent for this long is closed. A live client sends a request every tick.
pub const IDLE_TIMEOUT: Duration = Duration::from_secs(15);

const _: () = {
    assert!(SLOW_THRESHOLD.as_millis() < GRANT_TIMEOUT.as_millis(), "waiting clients learn that the host is slow");
    assert!(SLOW_THRESHOLD.as_millis() < RESPONSE_TIMEOUT.as_millis(), "a host is slow before it is down");
    assert!(RESPONSE_TIMEOUT.as_millis() < 5000, "clients get a reply within 5 seconds");
    assert!(TICK.as_millis() + RESPONSE_TIMEOUT.as_millis() < IDLE_TIMEOUT.as_millis(), "a live link is never idle");
};
