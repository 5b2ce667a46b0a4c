//! `GetAllPoolMembers` with `PSO`.
//!
//! The reply's code comes first, so every peer must have answered before any of it is sent. The members are kept
//! packed meanwhile.

use std::sync::Arc;

use dialbook_cluster::pools::{Network, Unreachable};
use dialbook_domain::subscribers::{Command, Outcome, Scope, SubscriberError, Transaction, TransactionError};
use futures_util::future::join_all;

use super::listing::Listings;
use crate::protocols::udr::{Answer, Style};

pub fn is_asked_for(transaction: &Transaction) -> bool {
    transaction.0.iter().any(|command| matches!(command, Command::ListMembers(_, Scope::Everywhere)))
}

/// Asks the peers, and leaves to each such command only what this instance has to do.
///
/// In a block, that is to list its own members as the block sees them. A request that is alone gets them from a
/// snapshot, as the peers do, and then its result is known without an engine call.
pub async fn gather(
    network: &Arc<Network>,
    Transaction(commands): &mut Transaction,
    answer: &mut Answer,
    style: Style,
) -> (Listings, Option<Result<Vec<Outcome>, TransactionError>>) {
    let is_alone = commands.len() == 1;
    let asked = commands.iter_mut().enumerate().map(async |(at, command)| {
        let Command::ListMembers(pool, scope @ Scope::Everywhere) = command else { return None };
        match network.members(pool, is_alone).await {
            Ok(lists) if !lists.is_empty() => {
                *scope = Scope::HereIfAny;
                return Some((at, lists));
            }
            Ok(_) => *scope = Scope::Here,
            Err(Unreachable) => *command = Command::Refused(SubscriberError::PeerUnreachable),
        }
        None
    });
    let mut listings = Listings::default();
    for (at, lists) in join_all(asked).await.into_iter().flatten() {
        listings.add(at, lists, answer, style);
    }
    let result = (is_alone && !listings.is_empty()).then(|| Ok(vec![Outcome::Members(Vec::new())]));
    (listings, result)
}
