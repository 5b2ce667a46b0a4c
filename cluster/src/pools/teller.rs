//! A guest's side of the exchanges with one host, which it has one after another.

use std::collections::HashSet;
use std::pin::pin;
use std::time::Duration;

use dialbook_domain::subscribers::PoolId;
use dialbook_domain::subscribers::spanning::Settle;
use dialbook_engine::Generation;
use tokio::time::{sleep, timeout};

use super::line::Line;
use super::local::Local;
use super::messages::{Answer, Request};
use super::peer::Peer;
use super::{ANSWER_TIMEOUT, TICK};

/// Besides those that clients wait for. It bounds how long an exchange holds its keys.
const BATCH_POOLS: usize = 128;
/// A host that takes longer to answer is slow, and holds up no client until it is quick again.
const PATIENCE: Duration = Duration::from_secs(1);

/// Why a link is of no more use.
pub enum Ending {
    Unanswered,
    NotActive,
    /// The host heeds only an instance's latest link, so a node that has become active needs a new one.
    Outdated,
}

/// A standby, which has no `generation`, only keeps the link alive for its own clients' listings.
pub async fn tell(local: &Local, host: &Peer, line: &Line, generation: Option<Generation>) -> Ending {
    let mut teller = Teller { local, host, line, backlog: Vec::new() };
    host.as_guest.start_sweep();
    while local.active_generation() == generation {
        let turn = match generation {
            Some(generation) => teller.take_turn(generation).await,
            None => teller.idle().await,
        };
        if let Err(ending) = turn {
            return ending;
        }
    }
    Ending::Outdated
}

struct Teller<'a> {
    local: &'a Local,
    host: &'a Peer,
    line: &'a Line,
    /// What is left of both sides' agendas.
    backlog: Vec<PoolId>,
}

impl Teller<'_> {
    async fn take_turn(&mut self, generation: Generation) -> Result<(), Ending> {
        let wants_agenda = self.backlog.is_empty();
        if wants_agenda {
            _ = timeout(TICK, self.host.joiners.arrival()).await;
            self.backlog = self.host.as_guest.take();
        }
        let (waiting, rest) = (self.host.joiners.take_waiting(), self.backlog.len().saturating_sub(BATCH_POOLS));
        let pools = waiting.iter().map(|waiter| &waiter.pool).chain(&self.backlog[rest..]).cloned().collect();
        let agenda = self.exchange(generation, pools, wants_agenda).await?;
        drop(waiting);
        let Some(agenda) = agenda else { return self.idle().await };
        self.backlog.truncate(rest);
        self.backlog.extend(agenda);
        Ok(())
    }

    /// Returns the host's agenda, or `None` if either side can't write just now.
    async fn exchange(
        &self,
        generation: Generation,
        pools: HashSet<PoolId>,
        wants_agenda: bool,
    ) -> Result<Option<Vec<PoolId>>, Ending> {
        let host = self.host.id;
        let Some(reports) = self.local.execute(generation, self.host.joiners.prepare(host, pools)).await else {
            return Ok(None);
        };
        match self.ask(Request::Exchange { reports: reports.clone(), wants_agenda }).await? {
            Answer::Exchanged { terms, agenda } => {
                let settle = reports.into_iter().zip(terms).map(|(report, terms)| Settle { host, report, terms });
                Ok(self.local.execute(generation, settle.collect()).await.map(|_| agenda))
            }
            _ => Ok(None),
        }
    }

    async fn idle(&self) -> Result<(), Ending> {
        self.host.joiners.dismiss_waiting();
        sleep(TICK).await;
        self.ask(Request::Ping).await.map(drop)
    }

    async fn ask(&self, request: Request) -> Result<Answer, Ending> {
        let mut asking = pin!(self.line.ask(request));
        let mut answer = timeout(PATIENCE, &mut asking).await;
        self.host.is_slow.send_replace(answer.is_err());
        if answer.is_err() {
            answer = timeout(ANSWER_TIMEOUT - PATIENCE, asking).await;
        }
        match answer {
            Ok(Ok(Answer::NotActive)) => Err(Ending::NotActive),
            Ok(Ok(Answer::Superseded)) => Err(Ending::Outdated),
            Ok(Ok(answer)) => Ok(answer),
            Ok(Err(_)) | Err(_) => Err(Ending::Unanswered),
        }
    }
}
