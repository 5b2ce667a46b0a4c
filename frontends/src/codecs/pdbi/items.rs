//! Writing `label value, label (label value, …)`, as in replies and in exported requests.

use std::fmt::Display;
use std::io::Write;

use dialbook_domain::Digits;

use crate::base::decimal;

pub trait Value {
    fn write_to(self, out: &mut Vec<u8>);
}

/// A list that is being written, with a comma and a space between its items.
pub struct Items<'a> {
    out: &'a mut Vec<u8>,
    is_empty: bool,
}

// Inlined, a label is a copy of a known length, which is a store or two. Otherwise it is a call.
impl<'a> Items<'a> {
    #[inline(always)]
    pub fn new(out: &'a mut Vec<u8>) -> Self {
        Self { out, is_empty: true }
    }

    /// Writes `opening`, the items and `)`.
    #[inline(always)]
    pub fn enclose(out: &mut Vec<u8>, opening: &str, fill: impl FnOnce(&mut Items<'_>)) {
        out.extend_from_slice(opening.as_bytes());
        fill(&mut Items::new(out));
        out.push(b')');
    }

    #[inline(always)]
    pub fn value(&mut self, value: impl Value) -> &mut Self {
        if !std::mem::take(&mut self.is_empty) {
            self.out.extend_from_slice(b", ");
        }
        value.write_to(self.out);
        self
    }

    /// Adds to the last item, with no comma.
    #[inline(always)]
    pub fn append(&mut self, value: impl Value) -> &mut Self {
        value.write_to(self.out);
        self
    }

    #[inline(always)]
    pub fn item(&mut self, label: &str, value: impl Value) -> &mut Self {
        self.value(label).out.push(b' ');
        value.write_to(self.out);
        self
    }

    #[inline(always)]
    pub fn optional(&mut self, label: &str, value: Option<impl Value>) -> &mut Self {
        match value {
            Some(value) => self.item(label, value),
            None => self,
        }
    }

    /// With an empty label, a bare list.
    #[inline(always)]
    pub fn list(&mut self, label: &str, fill: impl FnOnce(&mut Items<'_>)) -> &mut Self {
        Self::enclose(self.value(label).out, if label.is_empty() { "(" } else { " (" }, fill);
        self
    }
}

impl Value for &str {
    #[inline(always)]
    fn write_to(self, out: &mut Vec<u8>) {
        out.extend_from_slice(self.as_bytes());
    }
}

/// Items that have been written already.
impl Value for &[u8] {
    fn write_to(self, out: &mut Vec<u8>) {
        out.extend_from_slice(self);
    }
}

impl Value for Digits {
    #[inline]
    fn write_to(self, out: &mut Vec<u8>) {
        Digits::write_to(self, out);
    }
}

macro_rules! quantities {
    ($($type:ty),*) => {$(
        impl Value for $type {
            #[inline(always)]
            fn write_to(self, out: &mut Vec<u8>) {
                decimal::append(self.into(), out);
            }
        }
    )*};
}

quantities!(u8, u16, u32, u64);

/// Anything that can be displayed, where speed is no concern.
pub struct Text<T>(pub T);

impl<T: Display> Value for Text<T> {
    fn write_to(self, out: &mut Vec<u8>) {
        write!(out, "{}", self.0).expect("a vector takes every write");
    }
}

/// Text of our own, in quotes. A client's text is [`Escaped`](super::Escaped) instead.
pub struct Quoted<T>(pub T);

impl<T: Display> Value for Quoted<T> {
    fn write_to(self, out: &mut Vec<u8>) {
        Text(format_args!("\"{}\"", self.0)).write_to(out);
    }
}
