//! Reserving room at a pool's host for a batch that changes the pool's members here.
//!
//! The procedures need no reply from the host, as the store records what has yet to be synchronised. Asking first makes
//! a full pool refuse a member, who would otherwise be left pending.

use dialbook_cluster::pools::{Network, Reservation};
use dialbook_domain::subscribers::{Command, Key, PoolId};
use dialbook_engine::Executed;

use super::batch::Step;

/// Reserves room for each subscriber that the steps add to a pool hosted elsewhere.
pub async fn reserve(network: &Network, steps: &[Step]) -> Vec<Reservation> {
    let additions = steps.iter().flat_map(|step| &step.0.0).filter_map(|command| match command {
        Command::AddMembers(pool, keys) => Some((pool.clone(), keys.clone())),
        _ => None,
    });
    network.reserve(additions.collect()).await
}

/// Releases the room of members that left or failed to join, so that it is free by the time of the reply.
pub async fn release(network: &Network, reserved: Vec<Reservation>, steps: &[Step], executed: &[Executed<Step>]) {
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
