//! One of `[[scheduled_exports]]`: when it is due, and what its files are called.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use cronexpr::{Crontab, FallbackTimezoneOption, ParseOptions};
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;
use serde::Deserialize;

use crate::bulk::{DataType, Delimiter, Format, Options};

const MAX_ID_BYTES: usize = 100;
const TIME_IN_NAME: &str = "%Y%m%d%H%M";

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plan {
    id: String,
    pub folder: PathBuf,
    pub schedule: Schedule,
    format: Format,
    #[serde(rename = "type")]
    data_type: Option<DataType>,
    delimiter: Option<Delimiter>,
    pub keep: Option<NonZeroUsize>,
}

impl Plan {
    pub fn check(&self) -> Result<(), String> {
        let is_plain = self.id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        if !is_plain || !(1..=MAX_ID_BYTES).contains(&self.id.len()) {
            return Err(format!("an id is 1 to {MAX_ID_BYTES} letters, digits, hyphens and underscores"));
        }
        self.options().check_export()
    }

    pub fn options(&self) -> Options {
        Options { data_type: self.data_type, delimiter: self.delimiter, ..Options::of(self.format) }
    }

    pub fn names(&self) -> Names {
        let data_type = (self.format.type_in_file_name)(self.data_type);
        Names { start: format!("export_{}.{data_type}.", self.id), end: format!(".{}", self.format.extension) }
    }
}

/// SDS's `export_<id>.<datatype>.<yyyymmdd><hhmm>.<format>`, in UTC.
#[derive(PartialEq, Eq)]
pub struct Names {
    start: String,
    end: String,
}

impl Names {
    pub fn at(&self, time: Timestamp) -> String {
        format!("{}{}{}", self.start, time.strftime(TIME_IN_NAME), self.end)
    }

    /// `None` if it is not one of these.
    pub fn time_of(&self, name: &str) -> Option<Timestamp> {
        let time = name.strip_prefix(&self.start)?.strip_suffix(&self.end)?;
        let time = Offset::UTC.to_timestamp(DateTime::strptime(TIME_IN_NAME, time).ok()?).ok()?;
        (self.at(time) == name).then_some(time)
    }
}

/// The five fields of a crontab, and perhaps a time zone.
#[derive(Clone, Deserialize)]
#[serde(try_from = "String")]
pub struct Schedule(Crontab);

impl Schedule {
    /// `None` if that is more than four years off.
    pub fn next_after(&self, time: Timestamp) -> Option<Timestamp> {
        self.0.find_next(time).ok().map(|next| next.timestamp())
    }
}

impl TryFrom<String> for Schedule {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let mut options = ParseOptions::default();
        options.fallback_timezone_option = FallbackTimezoneOption::UTC;
        let schedule = cronexpr::parse_crontab_with(&text, options).map(Self).map_err(|error| {
            let error = error.to_string();
            let why = error.rsplit_once("^ ").map_or(&*error, |(_, why)| why);
            format!("{text:?} is not minute, hour, day, month and weekday, as in \"30 2 * * *\": {why}")
        })?;
        schedule.next_after(Timestamp::now()).map(|_| schedule).ok_or_else(|| format!("{text:?} is never due"))
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn time(text: &str) -> Timestamp {
        text.parse().unwrap()
    }

    #[test]
    fn names_are_the_manuals_and_only_they_are_recognised() {
        for (format, data_type, name) in [
            ("sds-csv", Some("nai"), "export_night.naiuser.203104050607.csv"),
            ("sds-xml", Some("naiuser"), "export_night.nai.203104050607.xml"),
            ("pdbi", None, "export_night.all.203104050607.pdbi"),
        ] {
            let plan =
                json!({"id": "night", "folder": "", "schedule": "* * * * *", "format": format, "type": data_type});
            let names = Plan::deserialize(plan).unwrap().names();
            assert_eq!(names.at(time("2031-04-05T06:07:08Z")), name);
            assert_eq!(names.time_of(name), Some(time("2031-04-05T06:07:00Z")));
            for other in [name.replace("night", "nightly"), name.replace("0607", "067"), format!("{name}.gz")] {
                assert_eq!(names.time_of(&other), None, "{other}");
            }
        }
    }

    #[test]
    fn a_schedule_is_a_crontab_in_utc() {
        for (schedule, next) in [
            ("30 2 * * *", "2031-04-06T02:30:00Z"),
            ("7 6 * * *", "2031-04-06T06:07:00Z"),
            ("0 0 * * 0", "2031-04-06T00:00:00Z"),
            ("0 3 L * *", "2031-04-30T03:00:00Z"),
            ("0 0 1 JAN *", "2032-01-01T00:00:00Z"),
        ] {
            let schedule = Schedule::try_from(schedule.to_owned()).unwrap();
            assert_eq!(schedule.next_after(time("2031-04-05T06:07:00Z")), Some(time(next)));
        }
        for (schedule, why) in [("0 25 * * *", "0..=23"), ("0 0 31 2 *", "never due"), ("daily", "minute, hour")] {
            assert!(Schedule::try_from(schedule.to_owned()).is_err_and(|it| it.contains(why)), "{schedule}");
        }
    }
}
