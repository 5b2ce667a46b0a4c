//! Applying committed records on a standby.

use dialbook_wal::{FrameRecords, Malformed};

use super::rounds::Fetched;
use crate::counts::CountChanges;
use crate::txn::{Fill, View, journal};
use crate::{Key, KeySet, Level, Shard};

impl Shard {
    /// Applies one frame, which must start at the store's level. Calls must not overlap.
    ///
    /// It locks the frame's keys as a batch of writes would, and each owner stores its own part. Only a change to a shared
    /// table holds every shard.
    pub(crate) async fn apply_committed(&self, frame: &FrameRecords<'_>) -> Result<(), Malformed> {
        let (schema, commit) = (&self.common.schema, &self.common.commit);
        if frame.level != commit.queued_level() {
            return Err(Malformed("a batch does not start at the store's level"));
        }
        let (effects, end) = (journal::checked_effects(frame, frame.level, schema)?, frame.up_to);
        if self.is_only_shard() || effects.iter().any(|(key, _)| schema.is_shared(key.table)) {
            // A read without locks can't span this, so it need not learn which keys have changed.
            let apply = |store: &mut crate::Store| {
                store.apply(&effects);
                store.level = end;
                commit.counts.recount(store);
                commit.reset(end);
            };
            if self.is_only_shard() {
                self.with_shards([0], apply).await
            } else {
                self.with_all_shards(apply).await
            }
            return Ok(());
        }
        let key_set = KeySet { keys: effects.iter().map(|(key, _)| *key).collect(), writes: true, ..KeySet::default() };
        let write = |view: View<'_>, level: &mut Level| {
            let counted = commit.counts.change(end, &set_all(view, &effects), &[]);
            debug_assert!(counted.is_ok(), "nothing was assumed");
            commit.counts.note_durable(end);
            commit.reset(end);
            *level = end;
        };
        let written = self.with_keys(&key_set, true, Fill::Presence, &mut Fetched::default(), write).await;
        written.expect("a lock on this shard keeps its store here");
        Ok(())
    }
}

fn set_all(mut view: View<'_>, effects: &[(Key, Option<&[u8]>)]) -> CountChanges {
    let mut changes = CountChanges::default();
    for &(key, value) in effects {
        let mut existed = false;
        assert!(view.set(key, value, |_| existed = true), "every key of the frame is locked");
        changes.add(key.table, i64::from(value.is_some()) - i64::from(existed));
    }
    changes
}
