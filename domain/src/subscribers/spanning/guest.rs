//! The rules of an instance that has a pool whose host is elsewhere.

use dialbook_engine::{KeySet, Procedure, Txn, Unwritable};

use super::records::{Report, Standing, Terms};
use crate::codec::Codec;
use crate::subscribers::records::{Membership, Pool};
use crate::subscribers::rules::pools;
use crate::subscribers::tables::{self, POOLS, STANDINGS};
use crate::subscribers::{Key, PoolId, Setup};

/// What an earlier host said counts for nothing.
fn load(txn: &Txn<'_>, host: u64, id: &PoolId) -> Standing {
    stored(txn, host, id).unwrap_or(Standing { host, ..Standing::default() })
}

fn stored(txn: &Txn<'_>, host: u64, id: &PoolId) -> Option<Standing> {
    STANDINGS.get(txn, id.as_str()).map(Standing::from_stored).filter(|standing| standing.host == host)
}

fn store(txn: &mut Txn<'_>, id: &PoolId, standing: &Standing) {
    STANDINGS.put(txn, id.as_str(), |out| standing.encode(out));
}

pub fn terms(txn: &Txn<'_>, host: u64, id: &PoolId) -> Terms {
    load(txn, host, id).terms
}

pub fn has_place(txn: &Txn<'_>, host: u64, membership: &Membership) -> bool {
    membership.turn < load(txn, host, &membership.pool).first_waiting_turn
}

pub(super) fn note_change(txn: &mut Txn<'_>, host: u64, id: &PoolId) {
    let mut standing = Standing { is_due: true, ..load(txn, host, id) };
    if let Some(pool) = pools::load(txn, id).filter(|pool| pool.members <= standing.terms.places()) {
        standing.first_waiting_turn = pool.turns;
    }
    store(txn, id, &standing);
}

fn declare_keys(id: &PoolId, key_set: &mut KeySet) {
    key_set.read(POOLS.key(id.as_str()));
    key_set.write(STANDINGS.key(id.as_str()));
}

/// Makes the report, which may be sent once this is durable. It gives up the places that are not wanted.
pub struct Prepare {
    pub host: u64,
    pub pool: PoolId,
    /// Subscribers who are about to join, each once. One who has joined meanwhile is not counted twice.
    pub joiners: Vec<Key>,
}

impl Procedure for Prepare {
    type Context = Setup;
    type Output = Report;
    type Error = Unwritable;

    fn declare_keys(&self, _: &Setup, key_set: &mut KeySet) {
        declare_keys(&self.pool, key_set);
        self.joiners.iter().for_each(|key| key_set.read(tables::slot(key)));
    }

    fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<Report, Unwritable> {
        let id = &self.pool;
        let members = pools::load(txn, id).map(|pool| pool.members);
        let has_joined = |key| pools::find_by_member(txn, std::slice::from_ref(key)).is_ok_and(|pool| pool == *id);
        let joining = self.joiners.iter().filter(|key| !has_joined(key)).count() as u64;
        if setup.host_of(id) != Some(self.host) || (members.is_none() && joining == 0) {
            // Without terms until the host has taken note, in case the pool is made again before then.
            if stored(txn, self.host, id).is_some() {
                store(txn, id, &Standing { host: self.host, is_due: true, ..Standing::default() });
            }
            return Ok(Report { pool: id.clone(), wanted: None, heard: Terms::Unknown });
        }
        let (mut standing, wanted) = (load(txn, self.host, id), members.unwrap_or(0) + joining);
        if let Terms::Basic { places, .. } | Terms::Enterprise { places } = &mut standing.terms {
            *places = wanted.min(*places);
        }
        // If they never join, not even a crash keeps their places from going back.
        standing.is_due |= joining > 0;
        store(txn, id, &standing);
        Ok(Report { pool: id.clone(), wanted: Some(wanted), heard: standing.terms })
    }
}

/// Takes the host's answer to a report.
pub struct Settle {
    pub host: u64,
    pub report: Report,
    pub terms: Terms,
}

impl Procedure for Settle {
    type Context = Setup;
    type Output = ();
    type Error = Unwritable;

    fn declare_keys(&self, _: &Setup, key_set: &mut KeySet) {
        declare_keys(&self.report.pool, key_set);
    }

    fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<(), Unwritable> {
        let (host, Report { pool: id, wanted, heard }, terms) = (self.host, &self.report, self.terms);
        let Some(standing) = stored(txn, host, id) else { return Ok(()) };
        let pool = pools::load(txn, id).filter(|_| setup.host_of(id) == Some(host));
        if standing.terms != *heard {
            // Another node of this cluster has had a later exchange.
            store(txn, id, &Standing { is_due: true, ..standing });
        } else if pool.is_none() && wanted.is_none() {
            STANDINGS.remove(txn, id.as_str());
        } else {
            let first_waiting_turn = pool.as_ref().map_or(0, |pool| first_turn_beyond(txn, id, pool, terms.places()));
            let is_due = pool.map(|pool| pool.members) != *wanted;
            store(txn, id, &Standing { host, is_due, terms, first_waiting_turn });
        }
        Ok(())
    }
}

/// Places go to members in the order that they joined. Only a basic pool with too many has to be listed for that.
fn first_turn_beyond(txn: &mut Txn<'_>, id: &PoolId, pool: &Pool, places: u64) -> u64 {
    if pool.members <= places {
        return pool.turns;
    } else if places == 0 {
        return 0;
    }
    let homes = tables::member_homes(id, |tally, target| txn.referrers(tally, target));
    tables::members_by_turn(id, homes, |key| txn.get(key)).get(places as usize).map_or(pool.turns, |(turn, _)| *turn)
}
