//! Keeping a pool's host in step with a run that changes the pool's members here.
//!
//! The rules need no word from the host, and the store remembers what it is owed. Asking it first is what makes a full
//! pool refuse a member, where that member would otherwise be left waiting for a place.

use dialbook_cluster::pools::{Network, Reservation};
use dialbook_domain::subscribers::{Command, Key, PoolId};
use dialbook_engine::Executed;

use super::batch::Step;

/// Asks for a place for each subscriber that the steps add to a pool hosted elsewhere.
pub async fn reserve(network: &Network, steps: &[Step]) -> Vec<Reservation> {
    let joiners = steps.iter().flat_map(|step| &step.0.0).filter_map(|command| match command {
        Command::AddMembers(pool, keys) => Some((pool.clone(), keys.clone())),
        _ => None,
    });
    network.reserve(joiners.collect()).await
}

/// Gives back the places that members have left or not taken, so that whoever hears of it finds them free.
pub async fn give_back(network: &Network, reserved: Vec<Reservation>, steps: &[Step], executed: &[Executed<Step>]) {
    drop(reserved);
    let mut pools: Vec<(PoolId, Vec<Key>)> = Vec::new();
    for (step, Executed { result, .. }) in steps.iter().zip(executed) {
        pools.extend(step.0.0.iter().filter_map(|command| match command {
            Command::AddMembers(pool, _) if result.is_err() => Some((pool.clone(), Vec::new())),
            Command::RemoveMembers(pool, _) if result.is_ok() => Some((pool.clone(), Vec::new())),
            _ => None,
        }));
    }
    network.reserve(pools).await;
}
