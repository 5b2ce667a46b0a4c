//! The rules of a pool's host.

use dialbook_engine::{KeySet, Procedure, Txn, Unwritable};

use super::records::{Report, Share, Shares, Terms};
use crate::codec::Codec;
use crate::subscribers::records::Pool;
use crate::subscribers::rules::pools::{self, MAX_BASIC_MEMBERS, is_enterprise};
use crate::subscribers::tables::{POOLS, SHARES};
use crate::subscribers::{PoolId, Setup};

/// An instance that has been taken out of the settings has no share any more.
fn load(txn: &Txn<'_>, setup: &Setup, id: &PoolId) -> Vec<Share> {
    let Shares(mut shares) = SHARES.get(txn, id.as_str()).map(Shares::from_stored).unwrap_or_default();
    shares.retain(|share| setup.network().peers().iter().any(|peer| peer.id == share.guest));
    shares
}

fn store(txn: &mut Txn<'_>, id: &PoolId, shares: Vec<Share>) {
    if shares.is_empty() {
        SHARES.remove(txn, id.as_str());
    } else {
        SHARES.put(txn, id.as_str(), |out| Shares(shares).encode(out));
    }
}

fn places_in(shares: &[Share]) -> u64 {
    shares.iter().fold(0, |sum, share| sum.saturating_add(share.places))
}

/// The members here, and the places that guests have. The pool is hosted here.
pub fn members_everywhere(txn: &Txn<'_>, setup: &Setup, id: &PoolId, pool: &Pool) -> u64 {
    let elsewhere = if setup.instance_id().is_some() { places_in(&load(txn, setup, id)) } else { 0 };
    pool.members.saturating_add(elsewhere)
}

pub(super) fn note_change(txn: &mut Txn<'_>, setup: &Setup, id: &PoolId) {
    let mut shares = load(txn, setup, id);
    shares.iter_mut().for_each(|share| share.is_due = true);
    store(txn, id, shares);
}

/// Gives a guest as many of the places that it wants as there are, and takes back those that it doesn't.
pub struct Grant {
    pub guest: u64,
    pub report: Report,
}

impl Procedure for Grant {
    type Context = Setup;
    type Output = Terms;
    type Error = Unwritable;

    fn declare_keys(&self, _: &Setup, key_set: &mut KeySet) {
        key_set.read(POOLS.key(self.report.pool.as_str()));
        key_set.write(SHARES.key(self.report.pool.as_str()));
    }

    fn run(&self, setup: &Setup, txn: &mut Txn<'_>) -> Result<Terms, Unwritable> {
        let (guest, id) = (self.guest, &self.report.pool);
        let mut shares = load(txn, setup, id);
        let had = shares.extract_if(.., |share| share.guest == guest).last().map_or(0, |share| share.places);
        let (pool, wanted) = (pools::load(txn, id), self.report.wanted.filter(|_| !setup.is_hosted_elsewhere(id)));
        let terms = match pool.as_ref().zip(wanted) {
            None => Terms::Unknown,
            Some((pool, places)) if is_enterprise(setup, &pool.fields) => Terms::Enterprise { places },
            Some((pool, wanted)) => {
                let room = MAX_BASIC_MEMBERS.saturating_sub(pool.members).saturating_sub(places_in(&shares));
                Terms::Basic { places: wanted.min(room), room }
            }
        };
        if terms.places() != had && pool.is_some_and(|pool| !is_enterprise(setup, &pool.fields)) {
            shares.iter_mut().for_each(|other| other.is_due = true);
        }
        if wanted.is_some() {
            let share = Share { guest, is_due: terms != self.report.heard, places: terms.places() };
            shares.insert(shares.partition_point(|other| other.guest < guest), share);
        }
        store(txn, id, shares);
        Ok(terms)
    }
}
