//! A draft that fetches its keys from a real engine.

use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use dialbook_index::Sharing;

use crate::limits::KEPT_BUFFER_BYTES;
use crate::*;

const LINKS: TableId = TableId(1);

fn key(n: u64) -> Key {
    LINKS.key(n << 20)
}

enum Step {
    Link {
        from: u64,
        to: u64,
    },
    /// Gives the end of the chain of links that starts here.
    Follow(u64),
    /// Gives 1 if there are at least so many links.
    HasAtLeast(u64),
}

impl Procedure for Step {
    type Context = ();
    type Output = u64;
    type Error = Unwritable;

    fn declare_keys(&self, (): &(), key_set: &mut KeySet) {
        match *self {
            Self::Link { from, .. } => key_set.write(key(from)),
            Self::Follow(from) => key_set.read(key(from)),
            Self::HasAtLeast(_) => {}
        }
    }

    fn run(&self, (): &(), txn: &mut Txn<'_>) -> Result<u64, Unwritable> {
        Ok(match *self {
            Self::Link { from, to } => {
                txn.put(key(from), |out| out.extend(to.to_le_bytes()));
                to
            }
            Self::Follow(from) => {
                let next = |&n: &u64| txn.get(key(n)).map(|to| u64::from_le_bytes(to.try_into().unwrap()));
                std::iter::successors(Some(from), next).last().unwrap()
            }
            Self::HasAtLeast(count) => txn.has_at_least(&[LINKS], count).into(),
        })
    }
}

/// Each of the numbers below 2,000 links to the one that is 1,000 higher.
fn with_draft<F: Future<Output = ()> + 'static>(test: impl FnOnce(Rc<Shard>, Draft) -> F + Send + 'static) {
    let folder = tempfile::tempdir().unwrap();
    let links = TableSpec { id: LINKS, placement: Placement::Sharded(|_| Sharing::Unique), references: |_, _| () };
    let options = Options { shards: 4, checkpoint_log_bytes: u64::MAX, busy_poll: Duration::ZERO };
    let engine = Engine::start(Arc::new(Disk::lock(folder.path()).unwrap()), Schema::new([links]), &options).unwrap();
    let outcome = engine.handle().spawn(0, async |shard| {
        let links = Vec::from_iter((0..2000).map(|from| Step::Link { from, to: from + 1000 }));
        shard.execute(&links, &(), LevelGrouping::UpTo(100), &mut Vec::new()).await;
        let draft = Draft::open(&shard, &[LINKS]).await.unwrap();
        test(shard, draft).await;
    });
    pollster::block_on(outcome).unwrap();
    engine.stop().unwrap();
}

async fn run(shard: &Shard, draft: &mut Draft, batch: &[Step]) -> Vec<u64> {
    draft.start_batch(shard, batch.iter(), &()).await;
    let mut results = Vec::new();
    for (at, step) in batch.iter().enumerate() {
        results.push(draft.fetch_and_run(shard, step, batch[at + 1..].iter(), &()).await.unwrap());
    }
    results
}

#[test]
fn a_batch_takes_a_round_for_each_link_of_a_chain_however_many_chains_it_has() {
    with_draft(async |shard, mut draft| {
        let ends = run(&shard, &mut draft, &Vec::from_iter((0..50).map(Step::Follow))).await;
        assert_eq!((ends, draft.fetched.unwrap().round), (Vec::from_iter(2000..2050), 3));
    });
}

#[test]
fn lookups_take_bounded_memory_and_leave_the_writes_and_the_counts_as_they_were() {
    with_draft(async |shard, mut draft| {
        let counts = [Step::HasAtLeast(2001), Step::HasAtLeast(2002)];
        run(&shard, &mut draft, &[Step::Link { from: 0, to: 7000 }, Step::Link { from: 7000, to: 7001 }]).await;
        for first in (1..1000).step_by(9) {
            run(&shard, &mut draft, &Vec::from_iter((first..first + 9).map(Step::Follow))).await;
            assert!(draft.fetched_bytes() < 2 * KEPT_BUFFER_BYTES);
            assert_eq!(run(&shard, &mut draft, &counts).await, [1, 0]);
        }
        assert_eq!(run(&shard, &mut draft, &[Step::Follow(0), Step::Follow(1)]).await, [7001, 2001]);
        assert!(draft.fetched.is_some());
    });
}
