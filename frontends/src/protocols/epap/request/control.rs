//! Requests about the connection, its transaction and the server.

use std::time::Duration;

use super::args::{Arg, Args, Read};
use super::label::set;
use super::{Command, Label, Labels, Role, Verb};
use crate::codecs::pdbi::decimal;
use crate::protocols::epap::cards::{DEFAULT_PERCENT, Filter, STATUSES, Subject};
use crate::protocols::epap::error::{Code, RequestError};
use crate::protocols::epap::keywords::Side;
use crate::session::pdbi::TransactionVerb;

const MAX_IDLE_S: u64 = 44640 * 60;
const DEFAULT_REPORT_PERIOD_S: u64 = 10;

pub enum Control {
    Connect(Options),
    Disconnect,
    Transaction(TransactionVerb),
    Status,
    /// Of one kind, or all.
    DumpConnections(Option<ConnectionKind>),
    Switchover {
        side: Option<Side>,
        force: bool,
        timeout: Duration,
    },
    CardReport {
        subject: Option<Subject>,
        lists_cards: bool,
    },
    CardList(Box<Filter>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ConnectionKind {
    Pdbi,
    Rtdb,
    /// There are none.
    Maintenance,
    Mate,
}

/// What `connect` chooses.
#[derive(Clone, Copy)]
pub struct Options {
    pub is_single_mode: bool,
    pub segment_bytes: usize,
    pub end: u8,
    /// The outer `None` leaves it to the listener.
    pub idle_timeout: Option<Option<Duration>>,
    pub closes_on_switchover: bool,
    pub report_period: Option<Duration>,
    pub report_percent: u8,
}

pub const CONNECT: Verb = Verb::new(
    Role::Connect,
    set!(Version, Txnmode, Rspsize, Endchar, Idletimeout, Switchactn, Dsmrpt, Dsmrptfreq, Dsmrptperc),
    connect,
);
pub const DISCONNECT: Verb = Verb::new(Role::Other, Labels::NONE, |_| Ok(Command::Control(Control::Disconnect)));
pub const BEGIN: Verb = Verb::new(Role::Other, set!(Type, Timeout), begin);
pub const END: Verb =
    Verb::new(Role::Other, Labels::NONE, |_| Ok(Command::Control(Control::Transaction(TransactionVerb::End))));
pub const ABORT: Verb =
    Verb::new(Role::Other, Labels::NONE, |_| Ok(Command::Control(Control::Transaction(TransactionVerb::Abort))));
pub const STATUS: Verb = Verb::new(Role::Other, Labels::NONE, |_| Ok(Command::Control(Control::Status)));
pub const DUMP_CONNECTIONS: Verb = Verb::new(Role::Other, set!(Type), dump_connections);
pub const SWITCHOVER: Verb = Verb::new(Role::Other, set!(Side, Force, Timeout), switchover);
pub const CARD_REPORT: Verb = Verb::new(Role::Other, set!(Percent, Level, Data), card_report);
pub const CARD_LIST: Verb = Verb::new(Role::Other, set!(Clli, Cardloc, Status, Data), card_list);

fn connect(args: &Args<'_>) -> Read<Command> {
    args.optional(Label::Version, |arg| arg.one_of(&["1.0"]).map_err(|_| Code::UnknownVersion.into()))?;
    let report_percent = args.optional(Label::Dsmrptperc, |arg| arg.quantity(1..=100))?.unwrap_or(DEFAULT_PERCENT);
    let is_second = |label, [first, second]: [&str; 2]| -> Read<bool> {
        Ok(args.optional(label, |arg| arg.choice(&[(first, false), (second, true)]))?.unwrap_or(false))
    };
    let period_s = args.optional(Label::Dsmrptfreq, |arg| arg.quantity(1..=86400))?.unwrap_or(DEFAULT_REPORT_PERIOD_S);
    Ok(Command::Control(Control::Connect(Options {
        is_single_mode: is_second(Label::Txnmode, ["normal", "single"])?,
        segment_bytes: 1024 * args.optional(Label::Rspsize, |arg| arg.quantity::<usize>(1..=32))?.unwrap_or(4),
        end: if is_second(Label::Endchar, ["null", "newline"])? { b'\n' } else { 0 },
        idle_timeout: args.optional(Label::Idletimeout, |arg| arg.or_none(idle_timeout))?,
        closes_on_switchover: is_second(Label::Switchactn, ["none", "close"])?,
        report_period: is_second(Label::Dsmrpt, ["no", "yes"])?.then_some(Duration::from_secs(period_s)),
        report_percent,
    })))
}

/// Minutes, or `MM:SS`.
fn idle_timeout(arg: &Arg<'_>) -> Read<Duration> {
    let mut parts = arg.text.splitn(2, |&byte| byte == b':').map(decimal);
    let (minutes, seconds) = (parts.next().unwrap_or(Ok(None))?, parts.next().unwrap_or(Ok(Some(0)))?);
    let total = minutes.zip(seconds.filter(|&it| it < 60)).map(|(m, s)| u64::from(m) * 60 + u64::from(s));
    arg.valid(total.filter(|total| (1..=MAX_IDLE_S).contains(total)).map(Duration::from_secs))
}

fn begin(args: &Args<'_>) -> Read<Command> {
    let (timeout, access) = (args.timeout()?.unwrap_or_default(), args.required(Label::Type, Arg::keyword)?);
    Ok(Command::Control(Control::Transaction(TransactionVerb::Begin { access, timeout })))
}

fn dump_connections(args: &Args<'_>) -> Read<Command> {
    use ConnectionKind::*;
    let kinds =
        [("pdbi", Some(Pdbi)), ("rtdb", Some(Rtdb)), ("maint", Some(Maintenance)), ("mate", Some(Mate)), ("all", None)];
    Ok(Command::Control(Control::DumpConnections(args.optional(Label::Type, |arg| arg.choice(&kinds))?.flatten())))
}

fn switchover(args: &Args<'_>) -> Read<Command> {
    let (side, timeout) = (args.optional(Label::Side, Arg::keyword)?, args.timeout()?.unwrap_or_default());
    Ok(Command::Control(Control::Switchover { side, force: args.force()?, timeout }))
}

fn card_report(args: &Args<'_>) -> Read<Command> {
    let details = [("none", false), ("except", true), ("status", true)];
    let lists_cards = args.optional(Label::Data, |arg| arg.choice(&details))?.unwrap_or(true);
    let percent = args.optional(Label::Percent, |arg| arg.quantity::<u8>(1..=100))?;
    let level = args.optional(Label::Level, |arg| arg.quantity(1..=u32::MAX))?;
    if percent.is_some() && level.is_some() {
        return Err(RequestError::BadArgs("percent and level exclude each other"));
    }
    let subject = percent.map(Subject::Percent).or(level.map(Subject::Level));
    Ok(Command::Control(Control::CardReport { subject, lists_cards }))
}

fn card_list(args: &Args<'_>) -> Read<Command> {
    let is_name =
        |text: &[u8]| text.len() <= 11 && text.iter().all(|it| it.is_ascii_alphanumeric() || b"-_".contains(it));
    let is_location = |text: &[u8]| text.len() == 4 && text.iter().all(u8::is_ascii_digit);
    let clli = args.optional(Label::Clli, |arg| arg.valid(is_name(arg.text).then(|| arg.text.to_vec())))?;
    let location =
        args.optional(Label::Cardloc, |arg| arg.valid(is_location(arg.text).then_some(arg))?.quantity(0..=9999))?;
    let status =
        args.optional(Label::Status, |arg| arg.valid(STATUSES.iter().copied().find(|it| it.as_bytes() == arg.text)))?;
    args.optional(Label::Data, |arg| arg.one_of(&["status", "all"]))?;
    Ok(Command::Control(Control::CardList(Box::new(Filter { clli, location, status }))))
}
