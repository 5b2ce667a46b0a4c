//! Retrievals of many rows: a walk over a snapshot, in slices, no faster than the client reads.

use dialbook_domain::portability::Search;
use dialbook_engine::runtime::yield_now;

use super::{Session, Transaction};
use crate::epap::failure::{Code, Failure};
use crate::epap::keywords::Detail;
use crate::epap::reply::Segments;
use crate::pdbi::Iid;

/// How many records are looked at before the shard's other connections get their turn.
const SLICE_RECORDS: usize = 512;

impl Session<'_> {
    pub(super) async fn search(
        &mut self,
        iid: Iid,
        search: &Search,
        detail: Detail,
        limit: usize,
    ) -> Result<(), Failure> {
        let snapshot = match &mut self.transaction {
            Transaction::Write(writing) => writing.draft.view().clone(),
            Transaction::None if !self.is_single_mode => return Err(Code::NoActiveTxn.into()),
            _ => self.shard.snapshot(&search.tables()).await,
        };
        self.saw(snapshot.level());
        let (mut segments, mut matches) = (Segments::new(iid, search.kind, detail), 0);
        for (looked_at, row) in (1..).zip(search.rows(&snapshot)?) {
            matches += usize::from(row.is_some());
            if let Some(row) = row.filter(|_| detail != Detail::Count) {
                segments.push(&row, &mut self.replies);
            }
            if matches == limit {
                break;
            }
            if looked_at % SLICE_RECORDS == 0 && !self.pause().await {
                return Ok(());
            }
        }
        if detail == Detail::Count {
            self.replies.count(iid, search.kind, matches as u64);
        } else if !segments.finish(&mut self.replies) {
            return Err(Code::NotFound.into());
        }
        Ok(())
    }

    /// False if the answer is to be left unfinished, because the connection is closing.
    async fn pause(&mut self) -> bool {
        self.send().await;
        yield_now().await;
        self.transaction.expire_if_due();
        self.is_over |= self.link.closer().is_closing();
        !self.is_over
    }
}
