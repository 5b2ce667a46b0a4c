//! Two shards race for the last room in a table. The simulation can't do that, as its batches don't overlap.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Barrier};
use std::time::Duration;

use dialbook_engine::*;
use dialbook_index::Sharing;
use pollster::block_on;

const TABLE: TableId = TableId(1);

/// Adds a key, unless the table has `limit` already.
struct Add {
    id: u64,
    limit: u64,
    /// Its first run waits here twice after it has read the count.
    pause: Option<Arc<Barrier>>,
    has_run: AtomicBool,
}

impl Procedure for Add {
    type Context = ();
    type Output = bool;
    type Error = Unwritable;

    fn declare_keys(&self, (): &(), key_set: &mut KeySet) {
        key_set.write(TABLE.key(self.id));
    }

    fn run(&self, (): &(), txn: &mut Txn<'_>) -> Result<bool, Unwritable> {
        let has_room = !txn.has_at_least(&[TABLE], self.limit);
        if let Some(pause) = self.pause.as_ref().filter(|_| !self.has_run.swap(true, SeqCst)) {
            pause.wait();
            pause.wait();
        }
        if has_room {
            txn.put(TABLE.key(self.id), |out| out.push(1));
        }
        Ok(has_room)
    }
}

fn add(engine: &Engine, shard: usize, id: u64, limit: u64, pause: Option<Arc<Barrier>>) -> impl Future<Output = bool> {
    let task = engine.handle().spawn(shard, async move |shard| {
        let (procedure, mut executed) = (Add { id, limit, pause, has_run: false.into() }, Vec::new());
        shard.execute(&[procedure], &(), LevelGrouping::LevelEach, &mut executed).await;
        executed.remove(0).result.unwrap()
    });
    async { task.await.unwrap() }
}

#[test]
fn a_write_that_another_shard_has_beaten_to_the_limit_is_undone_and_refused() {
    let folder = tempfile::tempdir().unwrap();
    let spec = TableSpec { id: TABLE, placement: Placement::Sharded(|_| Sharing::Unique), references: |_, _| () };
    let options = Options { shards: 2, checkpoint_log_bytes: 1 << 20, busy_poll: Duration::ZERO };
    let engine = Engine::start(Arc::new(Disk::lock(folder.path()).unwrap()), Schema::new([spec]), &options).unwrap();
    let records = || {
        // A snapshot waits until every write has reached its owner, which a report does not.
        block_on(engine.handle().durable_snapshot(Vec::new())).unwrap();
        Vec::from_iter(block_on(engine.handle().report()).unwrap().iter().map(|shard| shard.records))
    };

    // Neighbouring ids have one owner. This finds a free id on each shard, so that neither write needs the other's thread.
    let mut free = [0; 2];
    for id in (1..=16).map(|it| it << 20) {
        let before = records();
        assert!(block_on(add(&engine, 0, id, u64::MAX, None)));
        free[usize::from(records()[1] > before[1])] = id + 1;
    }
    assert!(!free.contains(&0));

    let (pause, locks) = (Arc::new(Barrier::new(2)), engine.handle().all_shard_locks());
    let slow = add(&engine, 0, free[0], 17, Some(pause.clone()));
    pause.wait();
    assert!(block_on(add(&engine, 1, free[1], 17, None)));
    pause.wait();
    assert!(!block_on(slow));
    assert_eq!(engine.handle().all_shard_locks(), locks);

    let stored = block_on(engine.handle().durable_snapshot(vec![TABLE])).unwrap();
    assert_eq!((stored.count(TABLE), stored.get(TABLE.key(free[0]))), (17, None));
    assert_eq!(engine.handle().counts(&[TABLE]), (17, vec![17]));
    engine.stop().unwrap();
}
