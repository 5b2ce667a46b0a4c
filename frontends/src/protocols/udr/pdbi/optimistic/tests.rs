//! A transaction on a real engine, beside a writer that passes the lock.

use std::future::pending;
use std::rc::Rc;
use std::sync::Arc;

use dialbook_domain::subscribers::{PoolNetwork, Settings};
use dialbook_engine::{Disk, Engine, Options, Store};
use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;

use super::*;
use crate::protocols::udr::pdbi::request::{Request, parse};
use crate::registries::write_lock::{Purpose, WriteLock};

struct Subscribers {
    shard: Rc<Shard>,
    setup: Setup,
}

fn on_engine<F: Future<Output = ()> + 'static>(test: impl FnOnce(Subscribers) -> F + Send + 'static) {
    let folder = tempfile::tempdir().unwrap();
    let options = Options { shards: 2, checkpoint_log_bytes: u64::MAX, busy_poll: Duration::ZERO };
    let engine =
        Engine::start(Arc::new(Disk::lock(folder.path()).unwrap()), dialbook_domain::schema(), &options).unwrap();
    let setup = Setup::new(&Settings::default(), PoolNetwork::default(), "").unwrap();
    let outcome = engine.handle().spawn(0, move |shard| test(Subscribers { shard, setup }));
    tokio::runtime::Builder::new_current_thread().build().unwrap().block_on(outcome).unwrap();
    engine.stop().unwrap();
}

impl Subscribers {
    fn step(&self, text: &str) -> Transaction {
        let Ok(Request::Step(step)) = parse(text.as_bytes(), &self.setup, false).request else { panic!("{text}") };
        step.transaction
    }

    /// Writes as SOAP does, and waits for its acknowledgement.
    async fn pass(&self, text: &str) {
        let level =
            self.shard.execute(&[self.step(text)], &self.setup, LevelGrouping::LevelEach, &mut Vec::new()).await;
        self.shard.durable(self.shard.generation(), level).await.unwrap();
    }

    async fn begin(&self) -> OptimisticTransaction {
        let guard = Arc::new(WriteLock::default()).acquire_until(Purpose::OneWrite, pending()).await.unwrap();
        OptimisticTransaction::from(WriteTransaction::new(
            Draft::open(&self.shard, &tables::ALL).await.unwrap(),
            guard,
            None,
        ))
    }

    async fn run(&self, writing: &mut OptimisticTransaction, text: &str) -> StepResult {
        let results = writing.run(&self.shard, [self.step(text)].into_iter(), &self.setup, 10_000).await;
        assert_ne!(results, [Err(RequestError::TxnTooBig)]);
        writing.shown.0.last().unwrap().1.clone()
    }

    async fn latest(&self) -> Draft {
        Draft::new(self.shard.snapshot(&tables::ALL).await)
    }
}

fn contents(store: &Store) -> Vec<(u8, u64, Vec<u8>)> {
    store.scan(&tables::ALL, 0..=u64::MAX).map(|(table, entry)| (table.0, entry.key, entry.value.to_vec())).collect()
}

#[test]
fn following_another_writer_step_by_step_repeats_no_write() {
    on_engine(async |registry| {
        let mut writing = registry.begin().await;
        for n in 0..40 {
            let range = |offset: u64| format!("bdn 4488{n:03}{offset}0, edn 4488{n:03}{offset}5");
            registry.pass(&format!("ent_sub(dn 4477{n:03}0000, imsi 00101{n:03}0000)")).await;
            registry.pass(&format!("ent_sub({})", range(1))).await;
            let updates = [format!("upd_sub(imsi 00101{n:03}0000, pt 1)"), format!("upd_sub({}, pt 1)", range(1))];
            for text in updates.into_iter().chain([format!("ent_sub({})", range(2))]) {
                assert!(registry.run(&mut writing, &text).await.is_ok(), "{text}");
            }
        }
        assert_eq!(writing.repeated_writes, 0);
        assert!(writing.commit(&registry.shard, &registry.setup).await.1.is_ok());
    });
}

/// About a few subscribers that share keys, and a few ranges that nest.
fn request() -> impl Strategy<Value = String> {
    (0..13, 0..10u64, 1..4u64, 1..3).prop_map(|(verb, n, length, value)| {
        let (dn, imsi) = (format!("dn 4477{n}0000"), format!("imsi 00101{}0000", n / 2 + length + 10));
        let (range, inside) =
            (format!("bdn 448800{n:02}0, edn 448800{:02}9", n + length - 1), format!("448800{n:02}5"));
        match verb {
            0 => format!("ent_sub({dn}, {imsi})"),
            1 => format!("upd_sub({imsi}, pt {value})"),
            2 => format!("dlt_sub({dn})"),
            3 => format!("rtrv_sub({imsi})"),
            4 => "ent_sub(bdn 448800000, edn 448800199, pt 3)".to_owned(),
            5..=7 => format!("ent_sub({range}, pt {value})"),
            8 => format!("upd_sub({range}, pt {value})"),
            9 | 10 => format!("dlt_sub({range})"),
            11 => format!("rtrv_sub({range})"),
            _ => format!("rtrv_sub(bdn {inside}, edn 448800199)"),
        }
    })
}

#[test]
fn steps_and_commits_equal_running_the_transaction_again_on_the_latest_data() {
    on_engine(async |registry| {
        let (mut runner, setup) = (TestRunner::deterministic(), &registry.setup);
        let mut commits = [0, 0];
        for _ in 0..150 {
            let turns = prop::collection::vec((prop::bool::weighted(0.3), request()), 14);
            let mut writing = registry.begin().await;
            for (is_other, text) in turns.new_tree(&mut runner).unwrap().current() {
                if is_other {
                    registry.pass(&text).await;
                    continue;
                }
                let (result, mut model) = (registry.run(&mut writing, &text).await, registry.latest().await);
                let ((step, _), earlier) = writing.shown.0.split_last().unwrap();
                let mut writes = earlier.iter().filter(|(step, shown)| step.writes() && shown.is_ok());
                if writes.all(|(step, shown)| model.run(step, setup) == *shown) && !writing.has_conflict {
                    assert_eq!(result, model.run(step, setup), "{text}");
                }
            }
            let mut model = registry.latest().await;
            let expected = writing.writes.size > 0 && model.run(&writing.shown, setup).is_ok();
            assert_eq!(writing.commit(&registry.shard, setup).await.1.is_ok(), expected);
            assert_eq!(contents(registry.latest().await.view()), contents(model.view()));
            commits[usize::from(expected)] += 1;
        }
        assert!(commits.iter().all(|&count| count > 10), "{commits:?}");
    });
}
