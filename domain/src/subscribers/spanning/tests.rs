//! Three instances in memory, whose exchanges are interleaved with their changes, repeated and lost.

use std::sync::Arc;

use dialbook_engine::{Draft, Procedure, Store, Txn};

use super::dirty::{self, Role};
use super::*;
use crate::audit;
use crate::subscribers::repository::Record;
use crate::subscribers::{Change, Changes, Command, Key, KeyKind, NewRecord, Settings, Target, Transaction};

const HOST: u64 = 1;
const SUBSCRIBERS: u64 = 30;

struct Instance {
    id: u64,
    data: Draft,
    setup: Setup,
}

fn pool() -> PoolId {
    PoolId::parse("100").unwrap()
}

fn key(n: u64) -> Key {
    KeyKind::Msisdn.parse(&format!("4477{n:04}")).unwrap()
}

struct FullMembers;

impl Procedure for FullMembers {
    type Context = Setup;
    type Output = Vec<u64>;
    type Error = ();

    fn declare_keys(&self, _: &Setup, key_set: &mut KeySet) {
        key_set.everything();
    }

    fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<Vec<u64>, ()> {
        let pool_of = |n| Record::of_subscriber(txn, &[key(n)]).ok()?.pool_membership()?.into_pool(txn, setup);
        Ok((0..SUBSCRIBERS).filter(|&n| pool_of(n).is_some()).collect())
    }
}

impl Instance {
    fn new(id: u64) -> Self {
        let peer = |id| format!("{{ id = {id}, address = 'peer:1', pool_ids = [['{id}00', '{id}99']] }}");
        let peers = Vec::from_iter([1, 2, 3].into_iter().filter(|&other| other != id).map(peer)).join(", ");
        let network = toml::from_str(&format!("id = {id}\npeers = [{peers}]")).unwrap();
        let data = Draft::new(Store::empty(Arc::new(crate::schema()), 2));
        let mut instance = Self { id, data, setup: Setup::new(&Settings::default(), network, "").unwrap() };
        for n in 0..SUBSCRIBERS {
            let mut changes = Changes::default();
            changes.key(KeyKind::Msisdn, Change::Set(&key(n).to_string())).unwrap();
            let new_record = NewRecord::Subscriber { is_range: false, is_signalling: false };
            assert!(instance.run(Command::Create { new_record, changes, or_update: false }));
        }
        instance
    }

    fn run(&mut self, command: Command) -> bool {
        self.data.run(&Transaction(vec![command]), &self.setup).is_ok()
    }

    fn create_pool(&mut self) -> bool {
        self.run(Command::Create { new_record: NewRecord::Pool(pool()), changes: Changes::default(), or_update: false })
    }

    fn set_type(&mut self, change: Change<&str>) -> bool {
        let mut changes = Changes::default();
        changes.field(self.setup.schema.pool.fields.iter().find(|it| it.name == "Type").unwrap(), change).unwrap();
        self.run(Command::Update(Target::Pool(pool()), changes))
    }

    fn add(&mut self, n: u64) -> bool {
        self.run(Command::AddMembers(pool(), vec![key(n)]))
    }

    fn remove(&mut self, n: u64) -> bool {
        self.run(Command::RemoveMembers(pool(), vec![key(n)]))
    }

    fn full_members(&mut self) -> Vec<u64> {
        self.data.run(&FullMembers, &self.setup).unwrap()
    }

    fn members(&mut self) -> usize {
        MemberList::of(self.data.view(), &pool()).map_or(0, |list| list.members().count())
    }

    fn prepare(&mut self, joining: Vec<Key>) -> Report {
        self.data.run(&PrepareReport { host: HOST, pool: pool(), joining }, &self.setup).unwrap()
    }

    fn issue_grant(&mut self, guest: u64, report: &Report) -> Grant {
        self.data.run(&IssueGrant { guest, report: report.clone() }, &self.setup).unwrap()
    }

    fn apply_grant(&mut self, report: Report, grant: Grant) {
        self.data.run(&ApplyGrant { host: HOST, report, grant }, &self.setup).unwrap();
    }

    fn is_dirty(&mut self, role: Role, peer: u64) -> bool {
        dirty::dirty_pools(self.data.view(), role, peer).next().is_some()
    }
}

/// Runs exchanges for as long as either side marks the pool dirty.
fn catch_up(host: &mut Instance, guests: &mut [Instance]) {
    for _ in 0..20 {
        let mut dirty_pools = guests.iter_mut().filter_map(|guest| {
            (guest.is_dirty(Role::Guest, HOST) || host.is_dirty(Role::Host, guest.id)).then_some(guest)
        });
        let Some(guest) = dirty_pools.next() else { return };
        let report = guest.prepare(Vec::new());
        let grant = host.issue_grant(guest.id, &report);
        guest.apply_grant(report, grant);
    }
    panic!("the exchanges do not end");
}

#[test]
fn members_become_full_when_the_host_has_the_pool_and_in_the_order_that_they_joined() {
    let (mut host, mut guests) = (Instance::new(HOST), [Instance::new(2)]);
    assert!(guests[0].create_pool() && (0..27).rev().all(|n| guests[0].add(n)));
    catch_up(&mut host, &mut guests);
    assert_eq!(guests[0].full_members(), []);

    assert!(host.create_pool() && host.add(0));
    catch_up(&mut host, &mut guests);
    assert_eq!(guests[0].full_members(), Vec::from_iter(3..27));
    assert!(host.remove(0) && guests[0].remove(26));
    catch_up(&mut host, &mut guests);
    assert_eq!(guests[0].full_members(), Vec::from_iter(1..26));
    assert!(host.set_type(Change::Set("enterprise")));
    catch_up(&mut host, &mut guests);
    assert_eq!(guests[0].full_members(), Vec::from_iter(0..26));
}

#[test]
fn unused_permits_are_returned_and_a_deleted_pool_leaves_nothing() {
    let (mut host, mut guests) = (Instance::new(HOST), [Instance::new(2)]);
    assert!(host.create_pool() && guests[0].create_pool());
    catch_up(&mut host, &mut guests);
    let report = guests[0].prepare((0..25).map(key).collect());
    host.issue_grant(2, &report);
    assert!(!host.add(0));
    catch_up(&mut host, &mut guests);
    assert!(host.add(0));

    assert!(guests[0].run(Command::Delete(Target::Pool(pool()))));
    catch_up(&mut host, &mut guests);
    assert_eq!((host.data.view().count(ALLOCATIONS.0), guests[0].data.view().count(GUEST_STATES.0)), (0, 0));
}

/// How far a guest's exchange has come.
enum Stage {
    Idle,
    Sent(Report),
    Answered(Report, Grant),
}

fn advance(stage: Stage, host: &mut Instance, guest: &mut Instance, rng: &mut fastrand::Rng) -> Stage {
    match stage {
        _ if rng.u8(..8) == 0 => Stage::Idle,
        Stage::Idle => Stage::Sent(guest.prepare((0..rng.u64(..3)).map(key).collect())),
        Stage::Answered(report, grant) if rng.u8(..4) > 0 => {
            guest.apply_grant(report, grant);
            Stage::Idle
        }
        Stage::Sent(report) | Stage::Answered(report, _) => {
            Stage::Answered(report.clone(), host.issue_grant(guest.id, &report))
        }
    }
}

#[test]
fn a_basic_pool_never_has_more_than_25_full_members_and_no_permit_is_lost() {
    let mut overfull_runs = 0;
    for seed in 0..12 {
        let (mut rng, mut all) = (fastrand::Rng::with_seed(seed), [1, 2, 3].map(Instance::new));
        let (mut stages, mut is_enterprise) = ([Stage::Idle, Stage::Idle], false);
        for _ in 0..600 {
            let (at, n) = (rng.usize(..3), rng.u64(..SUBSCRIBERS));
            match rng.u8(..40) {
                0 => _ = all[at].create_pool(),
                1 => is_enterprise &= !(all[at].run(Command::Delete(Target::Pool(pool()))) && at == 0),
                2 if seed % 2 == 0 => is_enterprise |= all[0].set_type(Change::Set("enterprise")),
                2..6 => is_enterprise &= !all[0].set_type(Change::Delete),
                6..16 => _ = all[at].add(n),
                16..26 => _ = all[at].remove(n),
                _ => {
                    let ([host, guests @ ..], at) = (&mut all, at % 2);
                    stages[at] =
                        advance(std::mem::replace(&mut stages[at], Stage::Idle), host, &mut guests[at], &mut rng);
                }
            }
            assert!(
                is_enterprise || all.iter_mut().map(|it| it.full_members().len()).sum::<usize>() <= 25,
                "seed {seed}"
            );
        }
        let [host, guests @ ..] = &mut all;
        host.create_pool();
        catch_up(host, guests);
        let members: usize = all.iter_mut().map(Instance::members).sum();
        let full: usize = all.iter_mut().map(|it| it.full_members().len()).sum();
        assert_eq!(full, if is_enterprise { members } else { members.min(25) }, "seed {seed}");
        overfull_runs += usize::from(full < members);
        all.iter_mut().for_each(|it| audit::cross_check(it.data.view(), |fault| panic!("seed {seed}: {fault}")));
    }
    assert!(overfull_runs > 0, "the limit was never in play");
}
