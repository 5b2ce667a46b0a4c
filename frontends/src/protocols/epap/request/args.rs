//! A request's parameters, read as typed values.

use std::ops::RangeInclusive;
use std::time::Duration;

use dialbook_domain::portability::{NumberList, Search, Update};
use dialbook_domain::{Digits, Dn, Imsi, Number, Span};
use smallvec::SmallVec;

use super::label::set;
use super::{Command, Label, Labels};
use crate::codecs::pdbi::{MAX_TIMEOUT_S, SyntaxError, decimal};
use crate::protocols::epap::error::{Code, RequestError};
use crate::protocols::epap::keywords::{Detail, Keyword};
use crate::protocols::epap::prefixes::{Prefix, Prefixes, WHOLE};

/// The most rows that a retrieval of anything but entities can ask for.
pub const MAX_ROWS: u32 = 40_000_000;

pub struct Args<'a> {
    pub given: Labels,
    list: SmallVec<[Arg<'a>; 8]>,
}

/// One parameter. Each way of reading it fails with an error that names it.
pub struct Arg<'a> {
    pub label: Label,
    pub text: &'a [u8],
    prefixes: &'a Prefixes,
}

impl<'a> Args<'a> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { given: Labels::NONE, list: SmallVec::new() }
    }

    #[inline(always)]
    pub fn add(&mut self, arg: Arg<'a>, repeatable: Labels) -> Result<(), SyntaxError> {
        if self.has(arg.label) && !repeatable.has(arg.label) {
            return Err(SyntaxError::DuplicateParameter);
        }
        if arg.text.first() == Some(&WHOLE) && !set!(Dn, Bdn, Edn, Nsdn, Imsi, Bimsi, Eimsi).has(arg.label) {
            return Err(SyntaxError::InvalidValue);
        }
        self.given = self.given.with(arg.label);
        self.list.push(arg);
        Ok(())
    }

    #[inline(always)]
    pub fn has(&self, label: Label) -> bool {
        self.given.has(label)
    }

    /// Refuses every parameter that is not of this form of the request.
    #[inline(always)]
    pub fn only(&self, form: Labels) -> Result<(), RequestError> {
        if form.has_all(self.given) {
            return Ok(());
        }
        self.iter().find(|arg| !form.has(arg.label)).map_or(Ok(()), |arg| Err(RequestError::Misplaced(arg.label)))
    }

    #[inline(always)]
    pub fn iter(&self) -> impl Iterator<Item = &Arg<'a>> {
        self.list.iter()
    }

    #[inline(always)]
    pub fn optional<T>(&self, label: Label, read: impl FnOnce(&Arg<'a>) -> Read<T>) -> Read<Option<T>> {
        self.get(label).map(read).transpose()
    }

    #[inline(always)]
    fn get(&self, label: Label) -> Option<&Arg<'a>> {
        if self.has(label) { self.iter().find(|arg| arg.label == label) } else { None }
    }

    #[inline(always)]
    pub fn required<T>(&self, label: Label, read: impl FnOnce(&Arg<'a>) -> Read<T>) -> Read<T> {
        self.optional(label, read)?.ok_or(RequestError::Missing(label))
    }

    /// The distinct values of a parameter that may be repeated. More than eight fail with `limit`.
    #[inline(always)]
    pub fn several<N: Number>(
        &self,
        label: Label,
        read: impl Fn(&Arg<'a>) -> Read<N>,
        limit: Code,
    ) -> Read<NumberList<N>> {
        let mut numbers = NumberList::new();
        for arg in self.iter().filter(|arg| arg.label == label) {
            let number = read(arg)?;
            if !numbers.contains(&number) {
                numbers.try_push(number).map_err(|_| limit)?;
            }
        }
        Ok(numbers)
    }

    pub fn span<N: Number>(&self, [first, last]: [Label; 2], read: impl Fn(&Arg<'a>) -> Read<N>) -> Read<Span> {
        let (first, last) = (self.required(first, &read)?.digits(), self.required(last, &read)?.digits());
        Span::new(first, last).ok_or(RequestError::BadArgs("The range ends before it begins"))
    }

    #[inline(always)]
    pub fn force(&self) -> Read<bool> {
        Ok(self.optional(Label::Force, Arg::keyword)?.unwrap_or(false))
    }

    #[inline(always)]
    pub fn timeout(&self) -> Read<Option<Duration>> {
        self.optional(Label::Timeout, |arg| arg.quantity(0..=MAX_TIMEOUT_S).map(Duration::from_secs))
    }

    #[inline(always)]
    pub fn detail(&self) -> Read<Detail> {
        Ok(self.optional(Label::Data, Arg::keyword)?.unwrap_or_default())
    }

    /// How many rows are wanted. 0, where it is allowed, is all.
    #[inline(always)]
    pub fn limit(&self, allowed: RangeInclusive<u32>) -> Read<usize> {
        let limit = self.optional(Label::Num, |arg| arg.quantity(allowed))?;
        Ok(limit.filter(|&limit| limit > 0).unwrap_or(usize::MAX))
    }

    #[inline(always)]
    pub fn update(&self, update: Update) -> Read<Command> {
        Ok(Command::Update(update, self.timeout()?))
    }

    pub fn search(&self, search: Search, limits: RangeInclusive<u32>) -> Read<Command> {
        Ok(Command::Search(Box::new(search), self.detail()?, self.limit(limits)?))
    }
}

pub type Read<T> = Result<T, RequestError>;

impl<'a> Arg<'a> {
    #[inline(always)]
    pub fn new(label: Label, text: &'a [u8], prefixes: &'a Prefixes) -> Self {
        Self { label, text, prefixes }
    }

    #[inline(always)]
    pub fn valid<T>(&self, value: Option<T>) -> Read<T> {
        value.ok_or(RequestError::Invalid(self.label))
    }

    #[inline(always)]
    pub fn or_none<T>(&self, read: impl FnOnce(&Self) -> Read<T>) -> Read<Option<T>> {
        if self.text == b"none" { Ok(None) } else { read(self).map(Some) }
    }

    pub fn keyword<K: Keyword>(&self) -> Read<K> {
        self.valid(K::from_word(self.text))
    }

    /// For words that only requests have.
    pub fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Read<T> {
        self.valid(choices.iter().find(|(word, _)| word.as_bytes() == self.text).map(|&(_, value)| value))
    }

    pub fn one_of(&self, words: &[&str]) -> Read<()> {
        self.valid(words.iter().any(|word| word.as_bytes() == self.text).then_some(()))
    }

    #[inline(always)]
    pub fn quantity<T: TryFrom<u32>>(&self, allowed: RangeInclusive<u32>) -> Read<T> {
        self.valid(decimal(self.text)?.filter(|it| allowed.contains(it)).and_then(|it| it.try_into().ok()))
    }

    /// One that takes no prefix.
    #[inline(always)]
    pub fn number<N: Number>(&self) -> Read<N> {
        self.valid(Digits::parse(self.text).and_then(N::new))
    }

    #[inline(always)]
    pub fn dn(&self) -> Read<Dn> {
        self.prefixed(self.prefixes.dn)
    }

    pub fn imsi(&self) -> Read<Imsi> {
        self.prefixed(self.prefixes.imsi)
    }

    #[inline(always)]
    fn prefixed<N: Number>(&self, prefix: Prefix) -> Read<N> {
        self.valid(prefix.expand(self.text).and_then(N::new))
    }
}
