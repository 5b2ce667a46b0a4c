//! CSV lines: from one to a request, and from a row to one.

use dialbook_domain::routing::{AddressKind, Destination, DestinationKind, Domain, Request, RouteNames, Row, RowKind};

use super::{delimited, xml};
use crate::bulk::cell::{self, Numbering};
use crate::bulk::is_comment;
use crate::protocols::sds::codes::{Code, RequestError};
use crate::protocols::sds::fields::{self, Fields};
use crate::protocols::sds::vocabulary::{Keying, NO_DESTINATION, Verb, address_tag, destination_kind, destination_tag};

pub fn parse(kind: RowKind, line: &[u8]) -> Result<Request, RequestError> {
    let line = str::from_utf8(line).map_err(|_| Code::InvalidValue.because("The line is not UTF-8"))?;
    let fields = delimited::split(line)?;
    let verb = match &*fields[0] {
        "U" => Verb::Update,
        "D" => Verb::Delete,
        _ => {
            return Err(
                Code::BadImportCommand.because("A line must start with U or D, and then a comma, |, :, ; or space")
            );
        }
    };
    // A field that is left off is an empty one, so an empty one is never surplus.
    let width = width(kind, verb);
    if fields.iter().skip(width).any(|field| !field.is_empty()) {
        return Err(Code::InvalidArgument.because(format_args!("Such a line has at most {width} fields")));
    }
    let mut rest = fields[1..].iter();
    let mut next = || rest.next().map_or("", |field| field);
    match (kind, verb) {
        (RowKind::Destination, _) => destination(verb, next),
        (RowKind::Host, Verb::Update) => fields::name("host", next()).map(Request::PutHost),
        (RowKind::Host, _) => fields::name("host", next()).map(Request::DeleteHost),
        _ => route(kind, verb, next),
    }
}

/// Whether a line has no data. A spreadsheet saves an empty row as delimiters.
pub fn is_ignored(line: &[u8]) -> bool {
    let is_empty = || line.iter().all(|&byte| byte == b'"' || delimited::without_empty_fields(&[byte]).is_empty());
    is_comment(line) || xml::is_comment(line.trim_ascii()) || is_empty() || line.trim_ascii_start().starts_with(b"\"#")
}

/// Whether a line at the top of a file may be a title, a row of column names or `sep=;`, and is not a request gone wrong.
pub fn may_be_title(line: &[u8]) -> bool {
    let line = String::from_utf8_lossy(line).to_ascii_lowercase();
    let Ok(fields) = delimited::split(line.trim_ascii()) else { return false };
    let is_action = fields[0].len() == 1 || ["update", "delete", "insert"].contains(&&*fields[0]);
    let is_address = |field: &str| field.len() >= 8 && field.bytes().all(|byte| byte.is_ascii_digit());
    !is_action && !fields.iter().take(2).any(|field| is_address(field))
}

pub fn is_update(line: &[u8]) -> bool {
    delimited::split(String::from_utf8_lossy(line).trim_ascii()).is_ok_and(|fields| fields[0] == "U")
}

/// How many fields a line has, counting its `U` or `D`.
fn width(kind: RowKind, verb: Verb) -> usize {
    let (key, value) = match kind {
        RowKind::Destination => (2, 2),
        RowKind::Address(_) => (1, DestinationKind::ALL.len()),
        RowKind::Nai | RowKind::WildcardNai => (2, DestinationKind::ALL.len()),
        RowKind::Host => (1, 0),
    };
    1 + key + if verb == Verb::Update { value } else { 0 }
}

fn destination<'a>(verb: Verb, mut next: impl FnMut() -> &'a str) -> Result<Request, RequestError> {
    let name = fields::name("name", next())?;
    if name.as_str() == NO_DESTINATION {
        return Err(Code::InvalidValue.because("The name none stands for no destination"));
    }
    let kind = destination_kind(next()).ok_or_else(|| {
        let tags = DestinationKind::ALL.map(destination_tag).join(", ");
        Code::InvalidValue.because(format_args!("type must be one of {tags}"))
    })?;
    if verb == Verb::Delete {
        return Ok(Request::DeleteDestination(name, kind));
    }
    let mut domain = |field| Some(next()).filter(|text| !text.is_empty()).map(|text| fields::name(field, text));
    match (domain("fqdn").transpose()?, domain("realm").transpose()?) {
        (None, None) => Err(Code::MissingParameter.because("A destination needs an fqdn or a realm")),
        (fqdn, realm) => Ok(Request::PutDestination(Box::new(Destination { name, kind, fqdn, realm }))),
    }
}

fn route<'a>(kind: RowKind, verb: Verb, mut next: impl FnMut() -> &'a str) -> Result<Request, RequestError> {
    let mut fields = match kind {
        RowKind::Address(_) => Fields::new(verb, Keying::Address),
        RowKind::WildcardNai => Fields::of_wildcards(verb),
        _ => Fields::new(verb, Keying::Nai),
    };
    if let RowKind::Address(kind) = kind {
        let numbering = if kind == AddressKind::Imsi { Numbering::Imsi } else { Numbering::Telephone };
        let invalid = |why| Code::InvalidValue.because(format_args!("The {} {why}", address_tag(kind)));
        fields.add_address(kind, &cell::number(next(), numbering).map_err(invalid)?.digits)?;
    } else {
        fields.add_user(next())?;
        fields.set_host(next())?;
    }
    for kind in DestinationKind::ALL {
        match next() {
            "" => {}
            name => fields.set_destination(kind, name)?,
        }
    }
    fields.finish()
}

pub fn write(out: &mut Vec<u8>, delimiter: u8, row: &Row<'_>) {
    out.push(b'U');
    let mut push = |field: &str| delimited::push(out, delimiter, field);
    match row {
        Row::Destination(Destination { name, kind, fqdn, realm }) => {
            let [fqdn, realm] = [fqdn, realm].map(|domain| domain.as_ref().map_or("", Domain::as_str));
            [name.as_str(), destination_tag(*kind), fqdn, realm].into_iter().for_each(push);
        }
        Row::Address(address, route) => {
            push(&address.text());
            columns(route).into_iter().for_each(push);
        }
        Row::Nai { user, host, route } => [*user, *host].into_iter().chain(columns(route)).for_each(push),
        Row::Host(host) => push(host),
    }
}

fn columns(route: &RouteNames) -> [&str; DestinationKind::ALL.len()] {
    let mut columns = [""; _];
    route.iter().for_each(|(kind, name)| columns[*kind as usize] = name.as_str());
    if route.is_empty() {
        // An update must name a destination, and the line is to load again.
        columns[0] = NO_DESTINATION;
    }
    columns
}
