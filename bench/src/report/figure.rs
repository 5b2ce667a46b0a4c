//! A measured value, and how it is written.

use std::fmt;
use std::time::Duration;

use crate::generator::{Latency, Outcome};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    PerSecond,
    Seconds,
    Bytes,
}

#[derive(Clone, Copy, Debug)]
pub struct Figure {
    pub value: f64,
    pub unit: Unit,
    /// Of the run that gave the value, if it came from the generator.
    pub latency: Option<Latency>,
    /// The server's processor time for each request of that run, in seconds.
    pub server_seconds: Option<f64>,
}

impl Figure {
    pub fn new(value: f64, unit: Unit) -> Self {
        Self { value, unit, latency: None, server_seconds: None }
    }

    pub fn rate(outcome: Outcome) -> Self {
        let server_seconds = outcome.server_time.map(|time| time.as_secs_f64() / outcome.requests as f64);
        Self { value: outcome.rate(), unit: Unit::PerSecond, latency: Some(outcome.latency), server_seconds }
    }

    /// The run's time for each request.
    pub fn cost(outcome: Outcome) -> Self {
        Self { value: outcome.rate().recip(), unit: Unit::Seconds, ..Self::rate(outcome) }
    }

    /// The server's processor time for each request.
    pub fn processor_cost(outcome: Outcome) -> Self {
        Self::new(Self::rate(outcome).server_seconds.unwrap_or(f64::NAN), Unit::Seconds)
    }

    pub fn time(time: Duration) -> Self {
        Self::new(time.as_secs_f64(), Unit::Seconds)
    }

    pub fn bytes(bytes: u64) -> Self {
        Self::new(bytes as f64, Unit::Bytes)
    }

    /// The share of each of `count` things.
    pub fn per(self, count: u64) -> Self {
        Self { value: self.value / count as f64, ..self }
    }

    /// The median of the values, and of each percentile. There must be at least one round.
    pub fn median(rounds: &[Self]) -> Self {
        let percentile = |of: fn(Latency) -> Duration| {
            let seconds = rounds.iter().filter_map(|round| round.latency).map(|latency| of(latency).as_secs_f64());
            Duration::from_secs_f64(median(seconds))
        };
        let latency = rounds[0].latency.map(|_| Latency {
            p50: percentile(|latency| latency.p50),
            p99: percentile(|latency| latency.p99),
            p999: percentile(|latency| latency.p999),
        });
        let server_seconds =
            rounds[0].server_seconds.map(|_| median(rounds.iter().filter_map(|round| round.server_seconds)));
        Self { value: median(rounds.iter().map(|round| round.value)), unit: rounds[0].unit, latency, server_seconds }
    }

    /// How many times faster or smaller this figure is than `other`.
    pub fn advantage_over(self, other: Self) -> f64 {
        if self.unit == Unit::PerSecond { self.value / other.value } else { other.value / self.value }
    }
}

fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<_> = values.collect();
    values.sort_by(f64::total_cmp);
    values[(values.len() - 1) / 2].midpoint(values[values.len() / 2])
}

impl fmt::Display for Figure {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.unit {
            Unit::PerSecond => write!(f, "{}/s", grouped(self.value.round() as u64)),
            Unit::Seconds => scaled(f, self.value * 1e9, ["ns", "µs", "ms", "s"]),
            Unit::Bytes => scaled(f, self.value, ["B", "kB", "MB", "GB"]),
        }
    }
}

impl fmt::Display for Latency {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [p50, p99, p999] = [self.p50, self.p99, self.p999].map(Figure::time);
        write!(f, "{p50} / {p99} / {p999}")
    }
}

/// Writes three significant digits, in the largest of `units` that fits. Each is 1,000 times the one before.
fn scaled(f: &mut fmt::Formatter, value: f64, units: [&str; 4]) -> fmt::Result {
    let step = (1..units.len()).take_while(|&step| value >= 1000_f64.powi(step as i32)).count();
    let value = value / 1000_f64.powi(step as i32);
    let decimals = usize::from(value < 100.0) + usize::from(value < 10.0);
    write!(f, "{value:.decimals$} {}", units[step])
}

/// A number with commas between its thousands.
pub fn grouped(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_written_in_a_fitting_unit() {
        for (value, unit, text) in [
            (1_002_030.4, Unit::PerSecond, "1,002,030/s"),
            (0.000_25, Unit::Seconds, "250 µs"),
            (8.2, Unit::Seconds, "8.20 s"),
            (12.34, Unit::Bytes, "12.3 B"),
            (1.5e9, Unit::Bytes, "1.50 GB"),
        ] {
            assert_eq!(Figure::new(value, unit).to_string(), text);
        }
    }

    #[test]
    fn the_median_ignores_an_outlier() {
        assert_eq!(Figure::median(&[900, 1, 2].map(Figure::bytes)).value, 2.0);
        assert_eq!(Figure::median(&[900, 1, 2, 4].map(Figure::bytes)).value, 3.0);
    }
}
