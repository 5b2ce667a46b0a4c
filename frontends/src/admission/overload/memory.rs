//! From the memory that the process has to its alarm.
//!
//! Resident memory alone would not do. Deleting scattered records frees few whole pages, so it hardly falls, though the
//! free space takes new records. The alarms therefore follow what is in use, and resident memory has only a ceiling.

use super::{Severity, background};

/// What is in use, in percent of the limit, at the minor, major and critical alarms. The rest is for what goes on
/// regardless: clients' buffers, and the pages that deletions copy while a checkpoint or an export has a snapshot.
const ALARM_PERCENTS: [u64; 3] = [65, 75, 85];
/// An alarm clears this far below where it is raised, so that it does not flap.
const CLEARING_PERCENT: u64 = 3;
const RESIDENT_CEILING_PERCENT: u64 = 95;
/// Background work's memory raises no alarm, as far as it fits between the critical alarm and the ceiling.
const BACKGROUND_PERCENT: u64 = RESIDENT_CEILING_PERCENT - ALARM_PERCENTS[2];

// Background work is stopped before writes are refused, and lets an alarm that is raised clear.
const _: () = assert!(background::USED_CEILING_PERCENT < ALARM_PERCENTS[2] - CLEARING_PERCENT);
const _: () = assert!(background::RESIDENT_CEILING_PERCENT < RESIDENT_CEILING_PERCENT);

#[derive(Clone, Copy)]
pub(super) struct Usage {
    pub resident_bytes: u64,
    /// Resident, less the free space in the heap.
    pub used_bytes: u64,
}

impl Usage {
    pub fn without_background(self, background_bytes: u64, limit_bytes: u64) -> Self {
        let exempt_bytes = background_bytes.min(limit_bytes / 100 * BACKGROUND_PERCENT);
        Self { used_bytes: self.used_bytes.saturating_sub(exempt_bytes), ..self }
    }
}

pub(super) fn alarm(before: Severity, usage: Usage, limit_bytes: u64) -> Severity {
    let threshold = |at: usize| ALARM_PERCENTS[at] - if at < before as usize { CLEARING_PERCENT } else { 0 };
    if percent(usage.resident_bytes, limit_bytes) >= RESIDENT_CEILING_PERCENT {
        return Severity::Critical;
    }
    Severity::ALL[(0..3).filter(|&at| percent(usage.used_bytes, limit_bytes) >= threshold(at)).count()]
}

/// Whether free space in the heap could decide an alarm. Measuring it takes time.
pub(super) fn does_free_heap_matter(resident_bytes: u64, limit_bytes: u64) -> bool {
    percent(resident_bytes, limit_bytes) >= ALARM_PERCENTS[0] - CLEARING_PERCENT
}

/// Whether free pages should go back to the system, though they may soon be wanted again.
pub(super) fn is_tight(resident_bytes: u64, limit_bytes: u64) -> bool {
    percent(resident_bytes, limit_bytes) >= ALARM_PERCENTS[2] - CLEARING_PERCENT
}

fn percent(bytes: u64, limit_bytes: u64) -> u64 {
    bytes.saturating_mul(100) / limit_bytes
}

#[cfg(test)]
mod tests {
    use super::Severity::*;
    use super::*;

    /// Each sample is resident and used bytes, of a limit of 100.
    fn alarms<const N: usize>(samples: [(u64, u64); N]) -> [Severity; N] {
        let mut now = None;
        samples.map(|(resident_bytes, used_bytes)| {
            now = alarm(now, Usage { resident_bytes, used_bytes }, 100);
            now
        })
    }

    #[test]
    fn alarms_rise_in_order_and_clear_a_little_lower() {
        let samples = [64, 65, 75, 85, 82, 81, 72, 71, 62, 61, 64].map(|bytes| (bytes, bytes));
        assert_eq!(alarms(samples), [None, Minor, Major, Critical, Critical, Major, Major, Minor, Minor, None, None]);
    }

    #[test]
    fn background_does_not_get_writes_refused() {
        let usage = Usage { resident_bytes: 94, used_bytes: 94 };
        assert_eq!(
            [0, 10, 50].map(|bytes| alarm(None, usage.without_background(bytes, 100), 100)),
            [Critical, Major, Major]
        );
    }

    #[test]
    fn free_heap_is_room_but_only_below_the_ceiling() {
        assert_eq!(alarms([(86, 85), (86, 40), (95, 50), (94, 50)]), [Critical, None, Critical, None]);
    }
}
