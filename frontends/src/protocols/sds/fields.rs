//! Checks a request's values and gathers them, wherever they were written: in XML, in SOAP or in a CSV line.

use dialbook_domain::routing::{
    Address, AddressKind, Changes, DestinationKind, Host, MAX_SUBJECTS, Nais, Name, Request, Subjects, User,
};
use smallvec::SmallVec;

use super::codes::{Code, RequestError};
use super::vocabulary::{Keying, NO_DESTINATION, Verb, address_tag, destination_kind, destination_tag};
use crate::codecs::xml::{self, Element};

const MAX_TIMEOUT_S: u16 = 3600;

/// A request about routes, while it is being read.
pub struct Fields {
    verb: Verb,
    keying: Keying,
    are_wildcards: bool,
    addresses: SmallVec<[Address; 2]>,
    host: Option<Host>,
    users: SmallVec<[User; 1]>,
    changes: Changes,
}

impl Fields {
    #[inline]
    pub fn new(verb: Verb, keying: Keying) -> Self {
        let (addresses, users, changes) = Default::default();
        Self { verb, keying, are_wildcards: false, addresses, host: None, users, changes }
    }

    pub fn of_wildcards(verb: Verb) -> Self {
        Self { are_wildcards: true, ..Self::new(verb, Keying::Nai) }
    }

    /// Takes an element that says whom the request is about. False if it is no such element.
    #[inline]
    pub fn take_subject(&mut self, element: Element<'_>) -> Result<bool, RequestError> {
        match (self.keying, element.name()) {
            (Keying::Address, "imsi") => self.add_address(AddressKind::Imsi, value(element)?),
            (Keying::Address, "msisdn") => self.add_address(AddressKind::Msisdn, value(element)?),
            (Keying::Nai, "host") => self.set_host(value(element)?),
            (Keying::Nai, "user") => self.add_user(value(element)?),
            _ => return Ok(false),
        }?;
        Ok(true)
    }

    /// Takes an element that names a destination. False if it is no such element, or this is no update.
    #[inline]
    pub fn take_destination(&mut self, element: Element<'_>) -> Result<bool, RequestError> {
        match destination_kind(element.name()) {
            Some(kind) if self.verb == Verb::Update => self.set_destination(kind, value(element)?).map(|()| true),
            _ => Ok(false),
        }
    }

    #[inline]
    pub fn add_address(&mut self, kind: AddressKind, text: &str) -> Result<(), RequestError> {
        if self.addresses.len() == MAX_SUBJECTS {
            return Err(Code::TooManyAddresses.into());
        }
        self.addresses.push(Address::parse(kind, text).ok_or_else(|| {
            let (least, most) = kind.lengths().into_inner();
            Code::InvalidValue.because(format_args!("{} must be {least} to {most} decimal digits", address_tag(kind)))
        })?);
        Ok(())
    }

    pub fn set_host(&mut self, text: &str) -> Result<(), RequestError> {
        if self.host.is_some() {
            return Err(repeated("host"));
        }
        self.host = Some(name("host", text)?);
        Ok(())
    }

    pub fn add_user(&mut self, text: &str) -> Result<(), RequestError> {
        if self.users.len() == MAX_SUBJECTS {
            return Err(Code::TooManyNais.into());
        }
        self.users.push(name("user", text)?);
        Ok(())
    }

    #[inline]
    pub fn set_destination(&mut self, kind: DestinationKind, text: &str) -> Result<(), RequestError> {
        if self.changes.iter().any(|&(earlier, _)| earlier == kind) {
            return Err(repeated(destination_tag(kind)));
        }
        let destination = if text == NO_DESTINATION { None } else { Some(name(destination_tag(kind), text)?) };
        self.changes.push((kind, destination));
        Ok(())
    }

    #[inline]
    pub fn finish(self) -> Result<Request, RequestError> {
        let Self { verb, keying, are_wildcards, addresses, host, users, changes } = self;
        let subjects = match (keying, host) {
            (Keying::Address, _) if addresses.is_empty() => return Err(Code::NoAddress.into()),
            (Keying::Address, _) => Subjects::Addresses(addresses),
            (Keying::Nai, None) => return Err(missing("host")),
            (Keying::Nai, _) if users.is_empty() => return Err(Code::NoNai.into()),
            (Keying::Nai, Some(host)) => Subjects::Nais(Nais { host, users, are_wildcards }),
        };
        match verb {
            Verb::Update if changes.is_empty() => Err(Code::NoDestination.into()),
            Verb::Update => Ok(Request::UpdateRoutes(subjects, changes)),
            Verb::Delete => Ok(Request::DeleteRoutes(subjects)),
            Verb::Read => Ok(Request::ReadRoutes(subjects)),
        }
    }
}

#[inline]
pub fn name<const MAX_CHARS: usize>(field: &str, text: &str) -> Result<Name<MAX_CHARS>, RequestError> {
    Name::new(text).ok_or_else(|| {
        Code::InvalidValue.because(format_args!("{field} must be 1 to {MAX_CHARS} characters, none of them a control"))
    })
}

pub fn timeout_s(text: &str) -> Result<u16, RequestError> {
    let seconds = unsigned(text).and_then(|seconds| u16::try_from(seconds).ok());
    seconds
        .filter(|&seconds| seconds <= MAX_TIMEOUT_S)
        .ok_or_else(|| Code::InvalidValue.because(format_args!("timeout must be 0 to {MAX_TIMEOUT_S}")))
}

/// Decimal digits and no sign.
#[inline]
pub fn unsigned(text: &str) -> Option<u32> {
    text.parse().ok().filter(|_| !text.starts_with('+'))
}

/// Trimmed values. An attribute with a prefix, such as `xsi:type`, is a toolkit's remark and not a parameter.
#[inline]
pub fn parameters(element: Element<'_>) -> impl Iterator<Item = (&str, &str)> {
    let parameters = element.attributes().filter(|(name, _)| !name.bytes().any(|byte| byte == b':'));
    parameters.map(|(name, value)| (name, xml::trim(value)))
}

/// The text of an element that may have nothing else.
#[inline]
pub fn value(element: Element<'_>) -> Result<&str, RequestError> {
    refuse_parameters(element)?;
    refuse_children(element)?;
    Ok(xml::trim(element.text()))
}

#[inline]
pub fn refuse_parameters(element: Element<'_>) -> Result<(), RequestError> {
    parameters(element).next().map_or(Ok(()), |(name, _)| Err(unknown(name, element)))
}

#[inline]
pub fn refuse_children(element: Element<'_>) -> Result<(), RequestError> {
    element.children().next().map_or(Ok(()), |child| Err(unknown(child.name(), element)))
}

#[inline]
pub fn refuse_text(element: Element<'_>) -> Result<(), RequestError> {
    match xml::trim(element.text()) {
        "" => Ok(()),
        _ => Err(Code::InvalidValue.because(format_args!("{} takes no text", element.name()))),
    }
}

pub fn unknown(name: &str, parent: Element<'_>) -> RequestError {
    Code::UnknownParameter.because(format_args!("{} takes no {name}", parent.name()))
}

pub fn missing(name: &str) -> RequestError {
    Code::MissingParameter.because(format_args!("{name} is missing"))
}

pub fn repeated(name: &str) -> RequestError {
    Code::RepeatedParameter.because(format_args!("{name} is given twice"))
}
