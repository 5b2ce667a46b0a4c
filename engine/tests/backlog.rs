//! The writes that a cluster has yet to commit: how many bytes of them there can be, and undoing them.
//!
//! The tests play the cluster, so they decide when each proposal is committed.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use dialbook_engine::{
    Disk, Engine, Key, KeySet, Level, LevelGrouping, LogWriter, Options, Placement, Procedure, Proposal, Reference,
    Replica, Schema, Store, TableId, TableSpec, TallyId, Txn, Unwritable,
};
use dialbook_index::Sharing;
use fastrand::Rng;
use futures_util::FutureExt;
use pollster::block_on;

const SHARDED: TableId = TableId(1);
const SHARED: TableId = TableId(2);
const COUNTED: TallyId = TallyId(0);
const LISTED: TallyId = TallyId(1);
/// A value refers to its first byte, which is below this.
const TARGETS: u8 = 6;
const MIB: usize = 1 << 20;

struct Leader {
    replica: Replica,
    _parts: (Engine, LogWriter, tempfile::TempDir),
}

impl Leader {
    fn start(shards: usize) -> Self {
        let sharing = |value: &[u8]| if value.len() == 1 { Sharing::Common } else { Sharing::Unique };
        let references = |value: &[u8], refer: &mut dyn FnMut(Reference)| {
            refer(Reference::Counted(COUNTED, value[0].into()));
            if value.len() > 1 {
                refer(Reference::Listed(LISTED, value[0].into()));
            }
        };
        let tables = [(SHARDED, Placement::Sharded(sharing)), (SHARED, Placement::Shared)];
        let schema = Schema::new(tables.map(|(id, placement)| TableSpec { id, placement, references }));
        let (folder, options) = (
            tempfile::tempdir().unwrap(),
            Options { shards, checkpoint_log_bytes: u64::MAX, busy_poll: Duration::ZERO },
        );
        let disk = Arc::new(Disk::lock(folder.path()).unwrap());
        let (engine, (replica, writer)) = Engine::start_replica(disk, schema, &options, 0).unwrap();
        let leader = Self { replica, _parts: (engine, writer, folder) };
        leader.activate();
        leader
    }

    fn activate(&self) {
        block_on(self.replica.activate(None)).unwrap();
        self.replica.set_lease(None);
    }

    fn step_down(&self) -> Level {
        self.replica.refuse_writes(Unwritable::Standby);
        block_on(self.replica.step_down()).unwrap()
    }

    /// The procedures run whether or not their results are awaited.
    fn run(&self, shard: usize, procedures: Vec<Change>) -> impl Future<Output = Vec<Result<(), Unwritable>>> + use<> {
        let running = self.replica.engine.spawn(shard % self.replica.engine.shards(), async move |shard| {
            let mut executed = Vec::new();
            shard.execute(&procedures, &(), LevelGrouping::LevelEach, &mut executed).await;
            executed.into_iter().map(|executed| executed.result).collect()
        });
        running.map(Result::unwrap)
    }

    fn commit(&self, proposal: Proposal) -> Level {
        let level = proposal.ack_token.level;
        self.replica.committed(level, &proposal.bytes);
        self.replica.acknowledge(proposal.ack_token);
        level
    }

    fn snapshot(&self) -> Store {
        block_on(self.replica.engine.spawn(0, async |shard| shard.snapshot(&[SHARDED, SHARED]).await)).unwrap()
    }
}

#[derive(Clone)]
enum Step {
    Read(Key),
    /// A value of `len` times this byte, or none if that is 0.
    Write {
        key: Key,
        byte: u8,
        len: usize,
    },
    Attempt {
        steps: Vec<Step>,
        fails: bool,
    },
}

#[derive(Clone)]
struct Change(Vec<Step>);

impl Procedure for Change {
    type Context = ();
    type Output = ();
    type Error = Unwritable;

    /// Attempts are left out, to be found by a retry.
    fn declare_keys(&self, (): &(), key_set: &mut KeySet) {
        for step in &self.0 {
            match *step {
                Step::Read(key) => key_set.read(key),
                Step::Write { key, .. } if key.table == SHARDED => key_set.write(key),
                Step::Write { .. } | Step::Attempt { .. } => {}
            }
        }
    }

    fn run(&self, (): &(), txn: &mut Txn<'_>) -> Result<(), Unwritable> {
        run_steps(&self.0, txn);
        Ok(())
    }
}

fn run_steps(steps: &[Step], txn: &mut Txn<'_>) {
    for step in steps {
        match *step {
            Step::Read(key) => _ = txn.get(key),
            Step::Write { key, len: 0, .. } => txn.remove(key),
            Step::Write { key, byte, len } => txn.put(key, |out| out.extend_from_slice(&vec![byte; len])),
            Step::Attempt { ref steps, fails } => {
                _ = txn.attempt(|txn| {
                    run_steps(steps, txn);
                    if fails { Err(()) } else { Ok(()) }
                });
            }
        }
    }
}

/// Each value's byte and length, by table and id.
type Model = BTreeMap<(u8, u64), (u8, usize)>;

fn apply(steps: &[Step], model: &mut Model) {
    for step in steps {
        match *step {
            Step::Write { key, len: 0, .. } => _ = model.remove(&(key.table.0, key.id)),
            Step::Write { key, byte, len } => _ = model.insert((key.table.0, key.id), (byte, len)),
            Step::Attempt { ref steps, fails: false } => apply(steps, model),
            Step::Read(_) | Step::Attempt { .. } => {}
        }
    }
}

#[track_caller]
fn assert_holds(store: &Store, model: &Model) {
    let stored = store.scan(&[SHARDED, SHARED], 0..=u64::MAX);
    let stored = stored.map(|(table, entry)| ((table.0, entry.key), (entry.value[0], entry.value.len())));
    assert_eq!(&stored.collect::<Model>(), model);
    for target in 0..TARGETS {
        let referring = model.iter().filter(|(_, (byte, _))| *byte == target);
        assert_eq!(store.references(COUNTED, target.into()), referring.clone().count() as u64);
        let mut listed = Vec::from_iter(store.referrers(LISTED, target.into()));
        listed.sort_unstable();
        assert_eq!(listed, Vec::from_iter(referring.filter(|(_, (_, len))| *len > 1).map(|((_, id), _)| *id)));
    }
}

/// They are on different shards.
fn key(n: u64) -> Key {
    SHARDED.key(n << 12)
}

fn random_steps(random: &mut Rng, depth: u32) -> Vec<Step> {
    let step = |random: &mut Rng| {
        if depth < 2 && random.u8(..5) == 0 {
            return Step::Attempt { steps: random_steps(random, depth + 1), fails: random.u8(..3) == 0 };
        }
        let key = if random.u8(..12) == 0 { SHARED.key(1 << 20 | random.u64(..3)) } else { key(random.u64(..8)) };
        let len = [0, 1, 1, 2, 90, 5000, 150_000, 400_000][random.usize(..8)];
        Step::Write { key, byte: random.u8(..TARGETS), len }
    };
    (0..random.u8(1..6)).map(|_| step(random)).collect()
}

#[test]
fn stepping_down_leaves_exactly_what_was_committed() {
    for shards in [1, 3] {
        let (leader, mut random) = (Leader::start(shards), Rng::with_seed(shards as u64));
        let (mut models, mut committed, mut undone) = (vec![Model::new()], 0, 0);
        for _ in 0..40 {
            let (mut proposals, mut proposed) = (VecDeque::new(), committed);
            for _ in 0..random.u8(1..10) {
                let (steps, mut model) = (random_steps(&mut random, 0), models.last().unwrap().clone());
                apply(&steps, &mut model);
                let mut running = Box::pin(leader.run(random.usize(..shards), vec![Change(steps)]));
                // A large write may have to wait for the backlog.
                for waited_ms in 0.. {
                    if running.as_mut().now_or_never().is_some() {
                        break;
                    }
                    let is_stuck = waited_ms > 10;
                    if (is_stuck || random.u8(..4) == 0)
                        && proposed < models.len() as Level - 1
                        && let Some(proposal) = leader.replica.next_proposal().now_or_never()
                    {
                        proposed = proposal.ack_token.level;
                        proposals.push_back(proposal);
                    }
                    if let Some(proposal) = proposals.pop_front_if(|_| is_stuck || random.u8(..8) == 0) {
                        committed = leader.commit(proposal);
                    }
                    std::thread::sleep(Duration::from_millis(1));
                }
                let snapshot = leader.snapshot();
                assert_holds(&snapshot, &model);
                models.resize(snapshot.level() as usize + 1, model);
            }
            assert_eq!(leader.step_down(), committed);
            undone += models.drain(committed as usize + 1..).len();
            let snapshot = leader.snapshot();
            assert_eq!(snapshot.level(), committed);
            assert_holds(&snapshot, models.last().unwrap());
            leader.activate();
        }
        assert!(committed > 0 && undone > 0);
    }
}

fn large_writes(client: u64, count: usize) -> Vec<Change> {
    let write = |n: usize| Step::Write { key: key(client), byte: (n % 2) as u8, len: 900 << 10 };
    (0..count).map(|n| Change(vec![write(n)])).collect()
}

#[test]
fn large_writes_wait_for_the_log_and_reads_and_small_writes_do_not() {
    for shards in [1, 2] {
        let leader = Leader::start(shards);
        let clients = Vec::from_iter((0..8).map(|client| leader.run(client, large_writes(client as u64, 16))));
        let mut proposal = block_on(leader.replica.next_proposal());
        for shard in 0..20 {
            let small = Step::Write { key: key(100), byte: (shard % 2) as u8, len: 100 };
            let procedures = vec![Change(vec![Step::Read(key(0))]), Change(vec![small])];
            // With two shards the first large writes may fill the backlog, so only one is sure to have room for more.
            let procedures = if shards == 1 { procedures } else { procedures[..1].to_vec() };
            assert!(block_on(leader.run(shard, procedures)).iter().all(Result::is_ok));
        }
        let small_writes = if shards == 1 { 20 } else { 0 };
        loop {
            assert!(proposal.bytes.len() <= MIB, "a proposal of {} bytes", proposal.bytes.len());
            let ahead = leader.snapshot().level() - proposal.level;
            assert!(ahead <= small_writes + 6, "memory is {ahead} levels ahead");
            if leader.commit(proposal) == 8 * 16 + small_writes {
                break;
            }
            proposal = block_on(leader.replica.next_proposal());
        }
        assert!(clients.into_iter().flat_map(block_on).all(|result| result.is_ok()));
    }
}

#[test]
fn small_writes_are_bounded_too_and_those_that_wait_are_refused_on_standing_down() {
    let leader = Leader::start(2);
    let writes = |client| (0..3).map(move |n| Change(vec![Step::Write { key: key(client + n), byte: 0, len: 4000 }]));
    let clients = Vec::from_iter((0..1000).map(|client| leader.run(client, writes(client as u64 * 3).collect())));
    let level = || leader.snapshot().level() as usize;
    while level() * 4000 < 7 * MIB {}
    // Each of these gives every client a turn.
    (0..50).for_each(|shard| _ = block_on(leader.run(shard, vec![Change(vec![Step::Read(key(0))])])));
    let written = level();
    assert!(written * 4000 < 9 * MIB, "{written} writes are ahead of the log");

    assert_eq!(leader.step_down(), 0);
    let results = Vec::from_iter(clients.into_iter().flat_map(block_on));
    assert_eq!(results.len(), 3000);
    assert!(results.iter().filter(|&&result| result == Err(Unwritable::Standby)).count() > 500);
    assert_holds(&leader.snapshot(), &Model::new());
}

#[test]
fn values_too_large_to_copy_are_read_and_written_in_place() {
    let leader = Leader::start(3);
    let write = |n, byte| Step::Write { key: key(n), byte, len: 3 * MIB };
    let procedures = vec![Change(vec![write(0, 0), write(1, 0)]), Change(vec![write(1, 1)]), Change(vec![write(0, 2)])];
    let running = leader.run(0, procedures);
    while leader.commit(block_on(leader.replica.next_proposal())) < 3 {}
    assert_eq!(block_on(running), [Ok(()); 3]);
    assert_holds(&leader.snapshot(), &Model::from([((1, key(0).id), (2, 3 * MIB)), ((1, key(1).id), (1, 3 * MIB))]));
}
