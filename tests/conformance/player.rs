//! Plays one case against a server of its own.

use std::collections::HashMap;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use anyhow::{Context, Result, anyhow, ensure};

use crate::case::{Action, Case, Fault, Step};
use crate::kinds::Kind;
use crate::matchers::{self, Matcher};
use crate::support::{Server, Site, Wire, dialbook, run};

pub fn play(case: &Case, shards: usize) -> Result<(), Fault> {
    let mut site = Site::with_listeners(case.steps.iter().filter_map(listener_for));
    let server = start(&mut site, shards, &case.steps);
    let mut player = Player { server, site, shards, connections: HashMap::new(), current: "", output: None };

    for (index, step) in case.steps.iter().enumerate() {
        // The support module panics, and a fault should name its line all the same.
        catch_unwind(AssertUnwindSafe(|| player.perform(&step.action, &case.steps[index + 1..])))
            .unwrap_or_else(|_| Err(anyhow!("the step panicked")))
            .map_err(|error| anyhow!("{error:#}\nthe server's log:\n{}", player.server.log()))
            .map_err(|error| Fault { line: step.line, error })?;
    }
    player.verify().map_err(|error| Fault { line: case.steps.last().map_or(0, |step| step.line), error })
}

fn listener_for(step: &Step) -> Option<&'static str> {
    match step.action {
        Action::Open { kind, .. } => Some(kind.listener),
        Action::Import { .. } | Action::Export { .. } => Some("admin"),
        _ => None,
    }
}

/// Starts a server with the settings that `steps` make before their first restart.
fn start(site: &mut Site, shards: usize, steps: &[Step]) -> Server {
    for step in steps.iter().take_while(|step| !matches!(step.action, Action::Restart)) {
        if let Action::Set { key, value } = &step.action {
            site.set(key, value);
        }
    }
    site.start(shards)
}

struct Connection {
    kind: &'static Kind,
    wire: Wire,
}

struct Player<'case> {
    server: Server,
    site: Site,
    shards: usize,
    connections: HashMap<&'case str, Connection>,
    current: &'case str,
    /// The last import's log or export's output, until the case turns back to a connection.
    output: Option<String>,
}

impl<'case> Player<'case> {
    fn perform(&mut self, action: &'case Action, later: &[Step]) -> Result<()> {
        match action {
            Action::Send(request) => {
                self.output = None;
                let Connection { kind, wire } = self.connection()?;
                (kind.send)(wire, request);
            }
            Action::Expect(pattern) => self.expect(pattern)?,
            Action::Open { kind, name } => {
                let wire = Wire::open(self.server.address(kind.listener));
                self.connections.insert(name, Connection { kind, wire });
                self.turn_to(name)?;
            }
            Action::On(name) => self.turn_to(name)?,
            Action::Close => drop(self.connections.remove(self.current).context("no connection is open")?),
            Action::Closed => ensure!(self.connection()?.wire.is_closed(), "the connection is still open"),
            Action::Silent(time) => ensure!(self.connection()?.wire.is_silent_for(*time), "the silence was broken"),
            Action::Sleep(time) => thread::sleep(*time),
            Action::Set { .. } => {} // `start` has read it.
            Action::Restart => {
                self.server.kill();
                self.connections.clear();
                self.server = start(&mut self.site, self.shards, later);
            }
            Action::Import { status, file, options, contents } => {
                let (outcome, log) = self.server.import(&self.site.write(file, contents), &borrowed(options));
                ensure!(outcome.code == Some(*status), "expected exit status {status}: {outcome:#?}\n{log}");
                self.output = Some(log);
            }
            Action::Export { options } => self.output = Some(self.server.export(&borrowed(options))),
        }
        Ok(())
    }

    /// Whatever a case has done, its records must agree with one another.
    fn verify(&mut self) -> Result<()> {
        self.server.kill();
        let outcome = run(dialbook().arg("verify").arg(self.site.data()));
        ensure!(outcome.code == Some(0), "the data folder is not sound: {outcome:#?}");
        Ok(())
    }

    fn turn_to(&mut self, name: &'case str) -> Result<()> {
        ensure!(self.connections.contains_key(name), "no connection is named {name}");
        (self.current, self.output) = (name, None);
        Ok(())
    }

    fn connection(&mut self) -> Result<&mut Connection> {
        self.connections.get_mut(self.current).context("no connection is open")
    }

    fn expect(&mut self, pattern: &str) -> Result<()> {
        if let Some(output) = &self.output {
            return compare(&matchers::LINES, pattern, output);
        }
        let Connection { kind, wire } = self.connection()?;
        let reply = (kind.receive)(wire).context("the server closed the connection")?;
        compare(kind.matcher, pattern, &reply)
    }
}

fn compare(matcher: &Matcher, pattern: &str, actual: &str) -> Result<()> {
    ensure!((matcher.matches)(pattern, actual), "a mismatch\nexpected {pattern}\nreceived {:.1500}", actual.trim());
    Ok(())
}

fn borrowed(words: &[String]) -> Vec<&str> {
    words.iter().map(String::as_str).collect()
}
