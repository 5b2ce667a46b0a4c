//! Which request goes next, and from when its latency counts. Times are nanoseconds since the run's start.

use std::time::Duration;

use super::{Limit, Plan};

pub struct Schedule {
    plan: Plan,
    interval_ns: Option<f64>,
    issued: u64,
}

impl Schedule {
    pub fn new(plan: Plan) -> Self {
        Self { plan, interval_ns: plan.rate.map(|rate| 1e9 / rate), issued: 0 }
    }

    pub fn is_paced(&self) -> bool {
        self.interval_ns.is_some()
    }

    pub fn issued(&self) -> u64 {
        self.issued
    }

    /// The most requests that may be in flight.
    pub fn window(&self) -> u64 {
        (self.plan.shape.connections * self.plan.shape.depth) as u64
    }

    /// Whether every request has been taken. A paced run that fell behind still owes those that were due in time.
    #[inline]
    pub fn is_over(&self, now_ns: u64) -> bool {
        match self.plan.limit {
            Limit::Requests(requests) => self.issued >= requests,
            Limit::Time(time) => u128::from(self.due_ns(now_ns)) >= time.as_nanos(),
        }
    }

    #[inline]
    pub fn is_due(&self, now_ns: u64) -> bool {
        !self.is_over(now_ns) && self.due_ns(now_ns) <= now_ns
    }

    /// The time until the next request, if there is one.
    pub fn until_due(&self, now_ns: u64) -> Option<Duration> {
        (!self.is_over(now_ns)).then(|| Duration::from_nanos(self.due_ns(now_ns).saturating_sub(now_ns)))
    }

    /// The index of the next request and the time when it fell due, if it has.
    ///
    /// Latency counts from that time, however late the request is sent. Otherwise a server that stalls would hold
    /// back the very requests that show the stall.
    #[inline]
    pub fn take(&mut self, now_ns: u64) -> Option<(u64, u64)> {
        if !self.is_due(now_ns) {
            return None;
        }
        let next = (self.plan.first + self.issued, self.due_ns(now_ns));
        self.issued += 1;
        Some(next)
    }

    #[inline]
    fn due_ns(&self, now_ns: u64) -> u64 {
        self.interval_ns.map_or(now_ns, |interval_ns| (self.issued as f64 * interval_ns) as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::super::Shape;
    use super::*;

    fn take_all(schedule: &mut Schedule, now_ns: u64) -> Vec<(u64, u64)> {
        std::iter::from_fn(|| schedule.take(now_ns)).collect()
    }

    #[test]
    fn a_late_request_keeps_the_time_when_it_was_due() {
        let mut schedule = Schedule::new(Plan::timed(Shape::SINGLE, Duration::from_micros(4)).paced(1e6));
        assert_eq!(take_all(&mut schedule, 300), [(0, 0)]);
        assert_eq!(schedule.until_due(300), Some(Duration::from_nanos(700)));
        assert_eq!(take_all(&mut schedule, 9000), [(1, 1000), (2, 2000), (3, 3000)]);
        assert!(schedule.is_over(9000));
    }

    #[test]
    fn an_unpaced_run_ends_at_its_count_or_its_time() {
        let mut counted = Schedule::new(Plan::counted(Shape::SINGLE, 2).starting_at(7));
        assert_eq!(take_all(&mut counted, 50), [(7, 50), (8, 50)]);

        let mut timed = Schedule::new(Plan::timed(Shape::SINGLE, Duration::from_nanos(100)));
        assert_eq!([timed.take(99), timed.take(100)], [Some((0, 99)), None]);
    }
}
