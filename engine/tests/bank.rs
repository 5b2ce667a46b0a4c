//! The engine running a bank: money is neither made nor lost, whatever runs at once on whichever shards.

use std::path::Path;
use std::sync::Arc;

use dialbook_engine::*;
use dialbook_index::Sharing;
use futures_util::future::join_all;
use pollster::block_on;

const ACCOUNTS: TableId = TableId(1);
/// One row, which is paid into now and then.
const FEES: TableId = TableId(2);
/// Counts the accounts that have each balance.
const BALANCES: TallyId = TallyId(0);
const CUSTOMERS: u64 = 24;
const OPENING_BALANCE: u64 = 10;

fn number(bytes: &[u8]) -> u64 {
    u64::from_le_bytes(bytes.try_into().unwrap())
}

fn account(customer: u64) -> Key {
    ACCOUNTS.key(customer << 20)
}

fn start(folder: &Path, shards: usize) -> Engine {
    let sharing = |value: &[u8]| if number(value).is_multiple_of(3) { Sharing::Unique } else { Sharing::Common };
    let schema = Schema::new([
        TableSpec {
            id: ACCOUNTS,
            placement: Placement::Sharded(sharing),
            references: |value, refer| refer(Reference::Counted(BALANCES, number(value))),
        },
        TableSpec { id: FEES, placement: Placement::Shared, references: |_, _| () },
    ]);
    Engine::start(
        Arc::new(Disk::lock(folder).unwrap()),
        schema,
        &Options { shards, checkpoint_log_bytes: 20_000, busy_poll: std::time::Duration::ZERO },
    )
    .unwrap()
}

#[derive(Clone, Copy)]
enum Order {
    Open(Key),
    /// Only the payer is declared.
    Pay(Key, Key, u64),
    Audit,
}

fn balance(txn: &Txn<'_>, key: Key) -> u64 {
    txn.get(key).map_or(0, number)
}

fn set_balance(txn: &mut Txn<'_>, key: Key, balance: u64) {
    txn.put(key, |out| out.extend(balance.to_le_bytes()));
}

impl Procedure for Order {
    type Context = ();
    type Output = u64;
    /// `None` for a payer who has too little.
    type Error = Option<Unwritable>;

    fn declare_keys(&self, (): &(), key_set: &mut KeySet) {
        match *self {
            Self::Open(key) | Self::Pay(key, ..) => key_set.write(key),
            Self::Audit => (0..CUSTOMERS).for_each(|customer| key_set.read(account(customer))),
        }
    }

    fn run(&self, (): &(), txn: &mut Txn<'_>) -> Result<u64, Option<Unwritable>> {
        match *self {
            Self::Open(key) => set_balance(txn, key, OPENING_BALANCE),
            Self::Pay(from, to, amount) => {
                // Credits first, so that a refusal has something to undo.
                set_balance(txn, to, balance(txn, to) + amount);
                set_balance(txn, from, balance(txn, from).checked_sub(amount).ok_or(None)?);
            }
            Self::Audit => {
                return Ok((0..CUSTOMERS).map(account).chain([FEES.key(0)]).map(|key| balance(txn, key)).sum());
            }
        }
        Ok(0)
    }
}

fn random_order(random: &mut fastrand::Rng) -> Order {
    let mut party = || if random.u8(..40) == 0 { FEES.key(0) } else { account(random.u64(..CUSTOMERS)) };
    let (payer, payee) = (party(), party());
    if payer.table == FEES || payer == payee { Order::Audit } else { Order::Pay(payer, payee, random.u64(1..8)) }
}

fn submit(
    engine: &Engine,
    shard: usize,
    orders: Vec<Order>,
) -> impl Future<Output = Vec<(Order, Executed<Order>)>> + use<> {
    let task = engine.handle().spawn(shard, async move |shard| {
        let mut executed = Vec::new();
        let level = shard.execute(&orders, &(), LevelGrouping::LevelEach, &mut executed).await;
        shard.durable(shard.generation(), level).await.unwrap();
        assert_eq!(executed.len(), orders.len());
        orders.into_iter().zip(executed).collect()
    });
    async { task.await.unwrap() }
}

fn snapshot(engine: &Engine) -> Store {
    block_on(engine.handle().durable_snapshot(vec![ACCOUNTS, FEES])).unwrap()
}

fn contents(store: &Store) -> Vec<(TableId, u64, u64)> {
    let rows = |table| store.scan(&[table], 0..=u64::MAX).map(|(table, entry)| (table, entry.key, number(entry.value)));
    rows(ACCOUNTS).chain(rows(FEES)).collect()
}

fn assert_tallied(store: &Store) {
    for balance in 0..=CUSTOMERS * OPENING_BALANCE {
        let holders = contents(store).into_iter().filter(|row| (row.0, row.2) == (ACCOUNTS, balance)).count();
        assert_eq!(store.references(BALANCES, balance), holders as u64);
    }
}

#[test]
fn thousands_of_waiting_batches_equal_their_levels_one_by_one_and_survive_any_change_of_shards() {
    let folder = tempfile::tempdir().unwrap();
    let mut random = fastrand::Rng::with_seed(2);
    let mut engine = start(folder.path(), 3);
    block_on(submit(&engine, 0, (0..CUSTOMERS).map(account).map(Order::Open).collect()));
    for next_shards in [1, 5, 2] {
        let before = snapshot(&engine);
        let batches = (0..2000).map(|run| {
            let orders = (0..random.usize(1..5)).map(|_| random_order(&mut random)).collect();
            submit(&engine, run % engine.handle().shards(), orders)
        });
        let mut paid = Vec::new();
        for run in block_on(join_all(batches)) {
            assert!(run.iter().filter_map(|(_, executed)| executed.level).is_sorted());
            for (order, executed) in run {
                match order {
                    Order::Audit => assert_eq!(executed.result, Ok(CUSTOMERS * OPENING_BALANCE)),
                    _ => assert_eq!(executed.result.is_ok(), executed.level.is_some()),
                }
                paid.extend(executed.level.map(|level| (level, order)));
            }
        }
        paid.sort_by_key(|(level, _)| *level);
        let after = snapshot(&engine);
        assert!(paid.iter().map(|(level, _)| *level).eq(before.level() + 1..=after.level()));
        let mut serial = Draft::new(before);
        assert!(paid.iter().all(|(_, order)| serial.run(order, &()).is_ok()));
        assert_eq!(contents(serial.view()), contents(&after));
        assert_tallied(&after);

        engine.stop().unwrap();
        engine = start(folder.path(), next_shards);
        let restarted = snapshot(&engine);
        assert_eq!((restarted.level(), contents(&restarted)), (after.level(), contents(&after)));
        assert_tallied(&restarted);
    }
    engine.stop().unwrap();
}

#[test]
fn a_draft_is_private_until_it_is_committed_as_one_level() {
    let folder = tempfile::tempdir().unwrap();
    let engine = start(folder.path(), 4);
    let mut draft = Draft::new(snapshot(&engine));
    let orders =
        [Order::Open(account(1)), Order::Pay(account(1), account(2), 99), Order::Pay(account(1), FEES.key(0), 4)];
    assert_eq!(orders.map(|order| draft.run(&order, &())), [Ok(0), Err(None), Ok(0)]);
    assert_eq!(contents(&snapshot(&engine)), []);
    assert_eq!(block_on(engine.handle().spawn(3, async |shard| shard.commit(draft).await)).unwrap(), Ok(Some(1)));
    assert_eq!(contents(&snapshot(&engine)), [(ACCOUNTS, account(1).id, 6), (FEES, 0, 4)]);
    engine.stop().unwrap();
}

#[test]
fn a_checkpoint_has_the_same_bytes_with_any_number_of_shards() {
    let checkpoints = [1, 7].map(|shards| {
        let folder = tempfile::tempdir().unwrap();
        let engine = start(folder.path(), shards);
        block_on(submit(&engine, 0, (0..20_000).map(account).map(Order::Open).collect()));
        engine.stop().unwrap();
        std::fs::read(folder.path().join(format!("checkpoint-{:020}.ckpt", 20_000))).unwrap()
    });
    assert!(checkpoints[0] == checkpoints[1]);
}

#[test]
fn a_past_snapshot_among_writes_has_exactly_the_levels_up_to_its_own() {
    let folder = tempfile::tempdir().unwrap();
    let (engine, mut random) = (start(folder.path(), 4), fastrand::Rng::with_seed(3));
    block_on(submit(&engine, 0, (0..CUSTOMERS).map(account).map(Order::Open).collect()));
    let mut serial = Draft::new(snapshot(&engine));
    let (mut paid, mut snapshots) = (Vec::new(), Vec::new());
    for _ in 0..100 {
        let orders = |run: usize| submit(&engine, run % 4, (0..3).map(|_| random_order(&mut random)).collect());
        let batches = Vec::from_iter((0..20).map(orders));
        snapshots.push(block_on(engine.handle().past_snapshot(vec![ACCOUNTS, FEES])).unwrap());
        let executed = block_on(join_all(batches)).into_iter().flatten();
        paid.extend(executed.filter_map(|(order, executed)| Some((executed.level?, order))));
    }
    paid.sort_by_key(|(level, _)| *level);
    let mut paid = paid.into_iter().peekable();
    for past in snapshots {
        while let Some((_, order)) = paid.next_if(|(level, _)| *level <= past.level()) {
            serial.run(&order, &()).unwrap();
        }
        assert_eq!(contents(&past), contents(serial.view()));
        assert_tallied(&past);
    }
    engine.stop().unwrap();
}
