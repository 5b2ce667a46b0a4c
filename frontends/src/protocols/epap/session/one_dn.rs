//! Batching a run of requests that each enter or retrieve one DN.

use std::iter::once_with;
use std::time::Duration;

use super::{Driver, Session, Ticket};
use crate::protocols::epap::admission::Step;
use crate::protocols::epap::prefixes::Prefix;
use crate::protocols::epap::request::one_dn::{Enter, Retrieve};
use crate::protocols::epap::shedding;
use crate::telemetry::command_log::{Change, Kind};

impl Session {
    /// Stops before any request that is of another form, unfinished or refused. Nothing is awaited within a run, so each
    /// kind of request is admitted once for all of it.
    #[inline(never)]
    pub(super) fn decode_one_dn_run(
        &mut self,
        input: &[u8],
        most: usize,
        steps: &mut Vec<Step>,
        tickets: &mut Vec<Ticket>,
        driver: &mut Driver,
    ) -> usize {
        let prefix = Prefix(self.admission.settings.dn_prefix);
        let (mut may_retrieve, mut may_enter) = (false, false);
        for count in 0..most {
            let rest = self.framer.unsearched(input);
            // Unlike `push`, `extend` makes room first, so that a step is built in place and not copied.
            if let Some((request, length)) = Retrieve::read(rest, prefix) {
                may_retrieve = may_retrieve || self.admit_read(driver).is_ok();
                if !may_retrieve || !self.framer.take(rest, length) {
                    return count;
                }
                driver.replies.tally.asked(|| Kind::Other, || Change::new(&rest[..length]));
                tickets.push(Ticket { iid: request.iid, shape: Some(Retrieve::SHAPE), timeout: Duration::ZERO });
                steps.extend(once_with(|| Step::Lookup(request.lookup())));
            } else if let Some((request, length)) = Enter::read(rest, prefix) {
                may_enter = may_enter || self.admits_insert(driver);
                if !may_enter || !self.framer.take(rest, length) {
                    return count;
                }
                driver.replies.tally.asked(|| Kind::Change, || Change::new(&rest[..length]));
                tickets.push(Ticket { iid: request.iid, shape: None, timeout: Duration::ZERO });
                steps.extend(once_with(|| Step::Update(request.update())));
            } else {
                return count;
            }
        }
        most
    }

    #[inline]
    fn admits_insert(&self, driver: &Driver) -> bool {
        self.check_writable(driver).is_ok()
            && shedding::admits_insert(driver.conditions.load_state)
            && self.client.admit(&driver.transaction, true, false).is_ok()
    }
}
