//! The route of the alarms that are raised, and of what has happened lately.

use axum::Json;
use dialbook_alarms::{Active, Alarm, Record, RecordKind};
use serde::Serialize;

use crate::base::clock::Time;

#[derive(Serialize)]
pub struct Alarms {
    active: Vec<Raised>,
    history: Vec<Entry>,
}

#[derive(Serialize)]
pub struct Raised {
    #[serde(skip)]
    pub alarm: Alarm,
    number: u32,
    name: &'static str,
    severity: &'static str,
    subject: String,
    detail: String,
    since: Time,
}

#[derive(Serialize)]
struct Entry {
    time: Time,
    kind: &'static str,
    number: u32,
    name: &'static str,
    subject: String,
    detail: String,
}

pub fn raised() -> Vec<Raised> {
    let describe = |Active { alarm, subject, detail, since, .. }| {
        let (number, name, severity) = (alarm.number(), alarm.name(), alarm.severity().word());
        Raised { alarm, number, name, severity, subject, detail, since: Time(since) }
    };
    dialbook_alarms::active().into_iter().map(describe).collect()
}

pub async fn list() -> Json<Alarms> {
    let describe = |Record { what, subject, detail, time }| {
        let (kind, number, name) = match what {
            RecordKind::Raised(alarm) => ("raised", alarm.number(), alarm.name()),
            RecordKind::Cleared(alarm) => ("cleared", alarm.number(), alarm.name()),
            RecordKind::Event(event) => ("event", event.number(), event.name()),
        };
        Entry { time: Time(time), kind, number, name, subject, detail }
    };
    Json(Alarms { active: raised(), history: dialbook_alarms::history().into_iter().map(describe).collect() })
}
