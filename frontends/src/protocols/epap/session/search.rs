//! Retrievals of many rows: a walk over a snapshot, in slices, no faster than the client reads.

use dialbook_domain::portability::Search;

use super::{Driver, Session};
use crate::codecs::pdbi::Iid;
use crate::protocols::epap::error::{Code, RequestError};
use crate::protocols::epap::keywords::Detail;
use crate::protocols::epap::reply::Segments;

/// How many records are looked at before the shard's other connections get to run.
const SLICE_RECORDS: usize = 512;

impl Session {
    pub(super) async fn search(
        &mut self,
        iid: Iid,
        search: &Search,
        detail: Detail,
        limit: usize,
        driver: &mut Driver,
    ) -> Result<(), RequestError> {
        let snapshot = if driver.transaction.is_writing() {
            driver.in_transaction(async |shard, writes| writes.draft.fetch_all(shard).await.cloned()).await?
        } else {
            driver.past_snapshot(&search.tables()).await?
        };
        let (mut segments, mut matches) = (Segments::new(iid, search.kind, detail), 0);
        for (looked_at, row) in (1..).zip(search.rows(&snapshot)?) {
            matches += usize::from(row.is_some());
            if let Some(row) = row.filter(|_| detail != Detail::Count) {
                segments.push(&row, &mut self.replies(driver));
            }
            if matches == limit {
                break;
            }
            if looked_at % SLICE_RECORDS == 0 {
                driver.yield_now().await;
                if driver.is_closing() || driver.is_shutting_down() {
                    driver.close();
                    return Ok(());
                }
            }
        }
        if detail == Detail::Count {
            self.replies(driver).count(iid, search.kind, matches as u64);
        } else if !segments.finish(&mut self.replies(driver)) {
            return Err(Code::NotFound.into());
        }
        Ok(())
    }
}
