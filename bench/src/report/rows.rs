//! The two kinds of result: dialbook against other servers, and dialbook against itself in an easier case.

use std::fmt;

use super::{Figure, Unit};
use crate::contender::Contender;

/// The same measure of several servers.
#[derive(Clone, Debug)]
pub struct Comparison {
    pub measure: String,
    /// This build's is the first.
    pub figures: Vec<(Contender, Figure)>,
}

impl Comparison {
    pub fn new(measure: impl Into<String>, figures: impl IntoIterator<Item = (Contender, Figure)>) -> Self {
        Self { measure: measure.into(), figures: figures.into_iter().collect() }
    }

    /// How many times faster or smaller this build is than each of the others.
    pub fn advantages(&self) -> impl Iterator<Item = (Contender, f64)> {
        self.figures.iter().skip(1).map(|&(other, figure)| (other, self.figures[0].1.advantage_over(figure)))
    }

    pub(super) fn cell(&self, contender: Contender) -> Option<String> {
        let (_, figure) = self.figures.iter().find(|(it, _)| *it == contender)?;
        Some(match self.advantages().find(|(it, _)| *it == contender) {
            Some((_, advantage)) => format!("{figure} ({advantage:.2}×)"),
            None => figure.to_string(),
        })
    }
}

impl fmt::Display for Comparison {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}", self.measure)?;
        for &(contender, figure) in &self.figures {
            write!(f, "\n    {contender}: {}", self.cell(contender).unwrap_or_default())?;
            if let Some(cost) = processor_cost(figure) {
                write!(f, ", {cost} of processor time each")?;
            }
        }
        Ok(())
    }
}

/// A case and its baseline, for each build.
#[derive(Clone, Debug)]
pub struct Contrast {
    pub measure: String,
    pub baseline: String,
    pub pairs: Vec<Pair>,
}

#[derive(Clone, Copy, Debug)]
pub struct Pair {
    pub build: Contender,
    pub case: Figure,
    pub baseline: Figure,
}

impl Contrast {
    pub fn of_this_build(measure: impl Into<String>, baseline: impl Into<String>, figures: [Figure; 2]) -> Self {
        let pair = Pair { build: Contender::ThisBuild, case: figures[0], baseline: figures[1] };
        Self { measure: measure.into(), baseline: baseline.into(), pairs: vec![pair] }
    }

    pub(super) fn cell(&self, build: Contender) -> Option<String> {
        self.pairs.iter().find(|pair| pair.build == build).map(Pair::to_string)
    }
}

impl fmt::Display for Pair {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{:.2}× ({} against {})", self.case.value / self.baseline.value, self.case, self.baseline)
    }
}

impl fmt::Display for Contrast {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}, against {}", self.measure, self.baseline)?;
        for pair in &self.pairs {
            write!(f, "\n    {}: {pair}", pair.build)?;
            if let Some((case, baseline)) = processor_cost(pair.case).zip(processor_cost(pair.baseline)) {
                write!(f, ", {case} against {baseline} of processor time each")?;
            }
        }
        Ok(())
    }
}

pub(super) fn processor_cost(figure: Figure) -> Option<Figure> {
    figure.server_seconds.map(|seconds| Figure::new(seconds, Unit::Seconds))
}
