//! Two figures side by side, and the goal that they are held to.

use super::{Figure, Unit};

#[derive(Clone, Copy, Debug)]
pub enum Goal {
    /// At least this many times better than a peer.
    Better { must: f64, aim: f64 },
    /// A figure of at most this much, whatever the peer's.
    AtMost { must: f64, aim: f64 },
    /// At most this many times dialbook's own cost in an easier case.
    Within(f64),
    /// Shown beside another of dialbook's own figures, and not judged.
    None,
}

impl Goal {
    pub fn has_peer(self) -> bool {
        matches!(self, Self::Better { .. } | Self::AtMost { .. })
    }

    /// The "must" and "aim" columns.
    pub(super) fn cells(self, unit: Unit) -> [String; 2] {
        match self {
            Self::Better { must, aim } => [must, aim].map(|ratio| format!("{ratio}×")),
            Self::AtMost { must, aim } => [must, aim].map(|limit| format!("≤ {}", Figure::new(limit, unit))),
            Self::Within(ratio) => [format!("≤ {ratio}×"), String::new()],
            Self::None => Default::default(),
        }
    }
}

#[derive(Clone, Debug)]
pub struct Row {
    pub measure: String,
    /// Whose, or which case's, the second figure is.
    pub against: String,
    pub ours: Figure,
    pub theirs: Figure,
    pub goal: Goal,
}

impl Row {
    pub fn new(
        measure: impl Into<String>,
        against: impl Into<String>,
        [ours, theirs]: [Figure; 2],
        goal: Goal,
    ) -> Self {
        Self { measure: measure.into(), against: against.into(), ours, theirs, goal }
    }

    /// Against a peer, how many times better dialbook is. Against itself, the first figure over the second.
    pub fn ratio(&self) -> f64 {
        let less_is_better = self.goal.has_peer() && self.ours.unit != Unit::PerSecond;
        if less_is_better { self.theirs.value / self.ours.value } else { self.ours.value / self.theirs.value }
    }

    /// The highest goal that the row reaches.
    pub fn reached(&self) -> &'static str {
        match self.goal {
            Goal::Better { aim, .. } if self.ratio() >= aim => "aim",
            Goal::Better { must, .. } if self.ratio() >= must => "must",
            Goal::AtMost { aim, .. } if self.ours.value <= aim => "aim",
            Goal::AtMost { must, .. } if self.ours.value <= must => "must",
            Goal::Within(ratio) if self.ratio() <= ratio => "must",
            Goal::None => "",
            _ => "**neither**",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_goal_is_judged_in_its_own_direction() {
        let better = Goal::Better { must: 2.0, aim: 4.0 };
        for (values, unit, goal, ratio, reached) in [
            ([40.0, 10.0], Unit::PerSecond, better, 4.0, "aim"),
            ([40.0, 10.0], Unit::Seconds, better, 0.25, "**neither**"),
            ([10.0, 100.0], Unit::Bytes, Goal::AtMost { must: 16.0, aim: 8.0 }, 10.0, "must"),
            ([3.0, 2.0], Unit::Seconds, Goal::Within(1.5), 1.5, "must"),
            ([4.0, 2.0], Unit::Seconds, Goal::Within(1.5), 2.0, "**neither**"),
        ] {
            let row = Row::new("", "", values.map(|value| Figure::new(value, unit)), goal);
            assert_eq!((row.ratio(), row.reached()), (ratio, reached), "{row:?}");
        }
    }
}
