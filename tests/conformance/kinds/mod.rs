//! The kinds of connection that a transcript can open: a file for each, and a place in [`KINDS`].

mod pdbi;
mod sds;
mod udr_soap;

use anyhow::{Context, Result};

use crate::matchers::Matcher;
use crate::support::Wire;

const KINDS: &[Kind] = &[pdbi::EPAP, pdbi::UDR, udr_soap::CDATA, udr_soap::ESCAPED, udr_soap::RAW, sds::XML, sds::SOAP];

pub struct Kind {
    /// What follows `! open`.
    pub name: &'static str,
    /// The section of the settings that it connects to.
    pub listener: &'static str,
    /// Frames and sends the text of a `>` step.
    pub send: fn(&mut Wire, &str),
    /// Reads the text that a `<` step is matched against, or `None` if the connection ends first.
    pub receive: fn(&mut Wire) -> Option<String>,
    pub matcher: &'static Matcher,
}

pub fn named(name: &str) -> Result<&'static Kind> {
    KINDS.iter().find(|kind| kind.name == name).with_context(|| format!("not a kind of connection: {name}"))
}
