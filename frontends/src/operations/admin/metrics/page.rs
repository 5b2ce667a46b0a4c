//! Figures that were read a moment ago, in Prometheus's text format.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

use crate::telemetry::meter::{LATENCY_BOUNDS_US, Reading};

pub const CONTENT_TYPE: &str = prometheus_text::CONTENT_TYPE;

#[derive(Debug, Default)]
pub struct Page(Vec<Family>);

#[derive(Debug)]
pub struct Family {
    name: &'static str,
    help: &'static str,
    kind: MetricType,
    series: Vec<(Vec<(&'static str, String)>, Sample)>,
}

#[derive(Debug)]
pub enum Sample {
    Count(u64),
    Seconds(f64),
    Latencies(Box<Reading>),
}

impl Page {
    /// `_total` is added to its name.
    pub fn counter(&mut self, name: &'static str, help: &'static str) -> &mut Family {
        self.add(name, help, MetricType::Counter)
    }

    pub fn gauge(&mut self, name: &'static str, help: &'static str) -> &mut Family {
        self.add(name, help, MetricType::Gauge)
    }

    pub fn histogram(&mut self, name: &'static str, help: &'static str) -> &mut Family {
        self.add(name, help, MetricType::Histogram)
    }

    fn add(&mut self, name: &'static str, help: &'static str, kind: MetricType) -> &mut Family {
        self.0.push_mut(Family { name, help, kind, series: Vec::new() })
    }

    pub fn into_text(self) -> String {
        let (mut registry, mut text) = (Registry::with_prefix("dialbook"), String::new());
        registry.register_collector(Box::new(self));
        prometheus_text::encode(&mut text, &registry).expect("a string takes every write");
        text
    }
}

impl Family {
    pub fn set(&mut self, labels: &[(&'static str, &str)], sample: impl Into<Sample>) {
        self.series.push((labels.iter().map(|&(name, value)| (name, value.to_owned())).collect(), sample.into()));
    }
}

impl Collector for Page {
    fn encode(&self, mut out: DescriptorEncoder<'_>) -> fmt::Result {
        for Family { name, help, kind, series } in self.0.iter().filter(|family| !family.series.is_empty()) {
            let mut out = out.encode_descriptor(name, help, None, *kind)?;
            for (labels, sample) in series {
                let mut out = out.encode_family(labels)?;
                match (kind, sample) {
                    (MetricType::Counter, Sample::Count(count)) => {
                        out.encode_counter::<NoLabelSet, _, u64>(count, None)
                    }
                    (_, Sample::Count(count)) => out.encode_gauge(&i64::try_from(*count).unwrap_or(i64::MAX)),
                    (_, Sample::Seconds(seconds)) => out.encode_gauge(seconds),
                    (_, Sample::Latencies(reading)) => {
                        let bounds = LATENCY_BOUNDS_US.into_iter().map(seconds).chain([f64::INFINITY]);
                        let buckets: Vec<_> = bounds.zip(reading.latencies).collect();
                        let (sum, count) = (seconds(reading.latency_sum_us), reading.replies_sent());
                        out.encode_histogram::<NoLabelSet>(sum, count, &buckets, None)
                    }
                }?;
            }
        }
        Ok(())
    }
}

pub fn seconds(microseconds: u64) -> f64 {
    microseconds as f64 / 1e6
}

impl From<u64> for Sample {
    fn from(count: u64) -> Self {
        Self::Count(count)
    }
}

impl From<usize> for Sample {
    fn from(count: usize) -> Self {
        Self::Count(count as u64)
    }
}

impl From<bool> for Sample {
    fn from(is_so: bool) -> Self {
        Self::Count(is_so.into())
    }
}
