//! A request's parameters. Labels and keywords take any letter case, and other values keep theirs.

use std::borrow::Cow;
use std::num::NonZeroU32;
use std::ops::RangeInclusive;
use std::time::Duration;

use super::error::RequestError;
use crate::codecs::pdbi::{Call, Iid, MAX_TIMEOUT_S, SyntaxError, decimal, unquote};

pub type Read<T> = Result<T, RequestError>;

pub struct Args<'a>(Vec<(&'a [u8], Cow<'a, str>)>);

impl<'a> Args<'a> {
    /// The `iid` may stand anywhere, and is found even in a request that is broken further on.
    pub fn read(mut call: Call<'a>) -> (Iid, Result<Self, SyntaxError>) {
        let (mut iid, mut list) = (call.iid, Vec::new());
        let mut read_all = || {
            while let Some((label, value)) = call.parameter_or_quoted()? {
                match iid {
                    _ if !is(label, "iid") => list.push((label, unquote(value))),
                    None => iid = Some(decimal(value)?.and_then(NonZeroU32::new).ok_or(SyntaxError::InvalidValue)?),
                    Some(_) => return Err(SyntaxError::DuplicateParameter),
                }
            }
            Ok(())
        };
        let outcome = read_all();
        (iid, outcome.map(|()| Self(list)))
    }

    /// Refuses every other label, and a second of any but the `repeatable`.
    pub fn only(&self, labels: &[&[&str]], repeatable: Option<&str>) -> Read<&Self> {
        for (at, &(given, _)) in self.0.iter().enumerate() {
            let label = labels.iter().copied().flatten().find(|label| is(given, label));
            let label = *label.ok_or(SyntaxError::UnknownParameter)?;
            if repeatable != Some(label) && self.0[..at].iter().any(|&(earlier, _)| is(earlier, label)) {
                return Err(SyntaxError::DuplicateParameter.into());
            }
        }
        Ok(self)
    }

    pub fn all(&self, label: &'static str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(given, _)| is(given, label)).map(|(_, value)| &**value)
    }

    pub fn has(&self, label: &'static str) -> bool {
        self.all(label).next().is_some()
    }

    /// The parameter is invalid if `read` makes nothing of it.
    pub fn optional<'s, T>(&'s self, label: &'static str, read: impl FnOnce(&'s str) -> Option<T>) -> Read<Option<T>> {
        self.all(label).next().map(|text| read(text).ok_or(RequestError::Invalid(label))).transpose()
    }

    pub fn choice<T: Copy>(&self, label: &'static str, choices: &[(&str, T)]) -> Read<Option<T>> {
        self.optional(label, |text| choices.iter().find(|(word, _)| is(text.as_bytes(), word)).map(|&(_, value)| value))
    }

    pub fn quantity(&self, label: &'static str, allowed: RangeInclusive<u32>) -> Read<Option<u32>> {
        self.optional(label, |text| decimal(text.as_bytes()).ok()?.filter(|number| allowed.contains(number)))
    }

    pub fn timeout(&self) -> Read<Option<Duration>> {
        Ok(self.quantity("timeout", 0..=MAX_TIMEOUT_S)?.map(|seconds| Duration::from_secs(seconds.into())))
    }
}

fn is(text: &[u8], word: &str) -> bool {
    text.eq_ignore_ascii_case(word.as_bytes())
}
