//! Settings that may be replaced while the server runs.

use std::ops::Deref;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};

use parking_lot::Mutex;

/// Its clones are the same setting.
pub struct Live<T>(Arc<Shared<T>>);

struct Shared<T> {
    version: AtomicU64,
    value: Mutex<Arc<T>>,
}

impl<T> Live<T> {
    pub fn new(value: T) -> Self {
        Self(Arc::new(Shared { version: AtomicU64::new(0), value: Mutex::new(Arc::new(value)) }))
    }

    /// This takes a lock. On the path of a request, [`follow`](Self::follow) it instead.
    pub fn get(&self) -> Arc<T> {
        self.0.value.lock().clone()
    }

    pub fn set(&self, value: T) {
        *self.0.value.lock() = Arc::new(value);
        self.0.version.fetch_add(1, Release);
    }

    pub fn follow(&self) -> Follower<T> {
        Follower { version: self.0.version.load(Acquire), value: self.get(), live: self.clone() }
    }
}

impl<T: Default> Default for Live<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T> Clone for Live<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

/// One reader's view, which changes only when it asks. So all requests of a batch see the same settings, and reading
/// them writes to no shared memory.
pub struct Follower<T> {
    live: Live<T>,
    version: u64,
    value: Arc<T>,
}

impl<T> Follower<T> {
    /// Whether the setting has been replaced since the last time.
    #[inline]
    pub fn refresh(&mut self) -> bool {
        let is_stale = self.live.0.version.load(Acquire) != self.version;
        if is_stale {
            *self = self.live.follow();
        }
        is_stale
    }
}

impl<T> Clone for Follower<T> {
    fn clone(&self) -> Self {
        self.live.follow()
    }
}

impl<T> Deref for Follower<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.value
    }
}

/// A setting that is only on or off, and so needs no follower.
pub struct Switch(AtomicBool);

impl Switch {
    pub fn new(is_on: bool) -> Self {
        Self(is_on.into())
    }

    #[inline]
    pub fn is_on(&self) -> bool {
        self.0.load(Acquire)
    }

    pub fn set(&self, is_on: bool) {
        self.0.store(is_on, Release);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_follower_keeps_its_view_until_it_refreshes() {
        let live = Live::new(1);
        let mut follower = live.follow();
        live.clone().set(2);
        assert_eq!((*follower, *live.get()), (1, 2));
        assert_eq!((follower.refresh(), *follower, follower.refresh()), (true, 2, false));
    }
}
