//! The order of work within one turn of a shard, stepped by hand.

use std::pin::{Pin, pin};
use std::rc::Rc;
use std::sync::Arc;
use std::task::{Context, Waker};

use dialbook_wal::Identity;

use super::disk::{Disk, Plan};
use super::scheduler;
use super::workload::{Operation, schema};
use crate::common::Common;
use crate::durability::{Checkpointer, Flusher, GroupCommitPolicy};
use crate::{LevelGrouping, Shard, Store};

/// It requests a flush at the end of every turn that has written.
fn eager_shard() -> Rc<Shard> {
    scheduler::start(0);
    let (disk, mut store) = (Disk::default(), Store::empty(schema().into(), 1));
    disk.start(Plan::FAULTLESS);
    let recovered = dialbook_wal::recover(&disk, Identity { created_s: 1 }, &mut store).unwrap();
    let common = Common::new(&store, Checkpointer::new(u64::MAX, &recovered).0, recovered.identity);
    Flusher::new(common.clone(), Arc::new(disk), recovered.log);
    Rc::new(Shard::new(0, common, store, GroupCommitPolicy::new(false, scheduler::now)))
}

/// It takes one step to register for the prefetch, and one to run.
async fn short_batch(shard: &Shard) {
    shard.execute(&[Operation::sure_write()], &(), LevelGrouping::LevelEach, &mut Vec::new()).await;
}

/// True if the task has ended.
fn step(task: Pin<&mut impl Future>) -> bool {
    task.poll(&mut Context::from_waker(Waker::noop())).is_ready()
}

#[test]
fn the_end_of_a_turn_waits_for_its_short_batches_but_not_for_ever() {
    for (late_run_goes_on, flushed_level) in [(true, 2), (false, 1)] {
        let shard = eager_shard();
        let (mut early, mut late) = (pin!(short_batch(&shard)), pin!(short_batch(&shard)));
        let mut end_of_turn = pin!(shard.clone().serve());
        assert_eq!([step(early.as_mut()), step(early), step(late.as_mut())], [false, true, false]);

        step(end_of_turn.as_mut());
        assert_eq!(shard.common.commit.queue_state().requested, 0);

        assert!(!late_run_goes_on || step(late));
        step(end_of_turn);
        assert_eq!(shard.common.commit.queue_state().requested, flushed_level);
    }
}
