//! What holding the numbers costs, against Redis: memory, and the time to restart.

use anyhow::Result;

use super::Bench;
use super::loaded::{Loaded, Stop};
use crate::report::{Goal, Row};
use crate::servers::{Redis, Store};

pub fn memory(bench: &Bench, goal: Goal) -> Result<[Row; 2]> {
    let (dialbook, redis) = bench.loaded()?;
    Ok(memory_rows("a number", dialbook, redis, goal))
}

pub fn memory_rows<S>(record: &str, dialbook: &Loaded<S>, redis: &Loaded<Redis>, goal: Goal) -> [Row; 2] {
    let row = |when, figures| Row::new(format!("resident bytes {record}, {when}"), Redis::NAME, figures, goal);
    [
        row("as written", [dialbook.memory_as_written, redis.memory_as_written]),
        row("after a restart", [dialbook.memory_after_restart, redis.memory_after_restart]),
    ]
}

pub fn restart(bench: &Bench, clean_goal: Goal, killed_goal: Goal) -> Result<[Row; 2]> {
    let (dialbook, redis) = bench.loaded()?;
    let machine = &bench.machine;
    let times =
        |stop| bench.long_medians([&|| dialbook.restart_time(machine, stop), &|| redis.restart_time(machine, stop)]);
    Ok([
        Row::new("restart after a clean stop", Redis::NAME, times(Stop::Clean)?, clean_goal),
        Row::new("restart after SIGKILL", Redis::NAME, times(Stop::Killed)?, killed_goal),
    ])
}
