//! A change, and its line in the log.

use std::borrow::Cow;
use std::net::SocketAddr;
use std::num::NonZero;
use std::ops::Range;
use std::time::SystemTime;

use dialbook_engine::Level;
use serde::{Serialize, Serializer};

use super::secrets;
use crate::base::Dependency;
use crate::base::clock::Time;
use crate::base::decimal;
use crate::base::scan;

const MAX_REQUEST_BYTES: usize = 16 << 10;
const MAX_USER_BYTES: usize = 1024;
/// A connection's buffer that large requests have grown is cut back to this.
const KEPT_BYTES: usize = 64 << 10;

/// What a request is, as far as the log cares.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    /// It writes, or starts or ends a write transaction.
    Change,
    /// Any other of a provisioning client's, ill-formed ones too.
    Other,
    /// These are never logged: there are too many.
    NetworkQuery,
}

impl Kind {
    pub fn change_if(is_change: bool) -> Self {
        if is_change { Self::Change } else { Self::Other }
    }
}

/// What is logged of a request.
pub struct Change<'a> {
    request: Cow<'a, [u8]>,
    /// The name that the request came with.
    user: Option<Cow<'a, str>>,
}

impl<'a> Change<'a> {
    #[inline]
    pub fn new(request: impl Into<Cow<'a, [u8]>>) -> Self {
        Self { request: request.into(), user: None }
    }

    pub fn by(self, user: Option<impl Into<Cow<'a, str>>>) -> Self {
        Self { user: user.map(Into::into), ..self }
    }
}

/// Requests and their results. All their texts share one buffer, so that an entry costs a shard no allocation.
#[derive(Clone, Default)]
pub struct Entries {
    texts: Vec<u8>,
    list: Vec<Entry>,
}

#[derive(Clone, Copy)]
pub struct Entry {
    request: Place,
    reply: Option<Place>,
    user: Option<Place>,
    is_cut: bool,
    pub code: u32,
    pub level: Option<NonZero<Level>>,
}

/// Where a text is in [`Entries`]. It is packed because the queue can hold a great many.
#[derive(Clone, Copy)]
#[repr(Rust, packed)]
struct Place {
    start: u32,
    length: u16,
}

const _: () = assert!(MAX_REQUEST_BYTES <= u16::MAX as usize);

impl Place {
    #[inline]
    fn range(self) -> Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.length)
    }
}

impl Entries {
    #[inline]
    pub(crate) fn len(&self) -> usize {
        self.list.len()
    }

    #[inline]
    pub fn push(&mut self, Change { request, user }: Change<'_>) -> &mut Entry {
        let request = request.trim_ascii();
        let is_cut = request.len() > MAX_REQUEST_BYTES;
        let user = user.map(|name| self.keep(&name.as_bytes()[..name.floor_char_boundary(MAX_USER_BYTES)]));
        let entry = Entry { request: self.keep(request), reply: None, user, is_cut, code: 0, level: None };
        self.list.push_mut(entry)
    }

    #[inline]
    pub(crate) fn entry(&mut self, index: usize) -> &mut Entry {
        &mut self.list[index]
    }

    pub(crate) fn set_reply(&mut self, index: usize, reply: &[u8]) {
        self.list[index].reply = Some(self.keep(reply));
        self.list[index].is_cut |= reply.len() > MAX_REQUEST_BYTES;
    }

    /// Moves the first entries to buffers of their exact size. The own buffers stay, for the next requests.
    pub(crate) fn take_first(&mut self, count: usize) -> Self {
        if count == self.len() {
            let all = self.clone();
            self.clear();
            return all;
        }
        let mut first = Self::default();
        for entry in self.list.drain(..count) {
            let mut copy = |place: Place| first.keep(&self.texts[place.range()]);
            let (request, reply, user) = (copy(entry.request), entry.reply.map(&mut copy), entry.user.map(copy));
            first.list.push(Entry { request, reply, user, ..entry });
        }
        first
    }

    pub(crate) fn clear(&mut self) {
        self.list.clear();
        self.texts.clear();
        self.texts.shrink_to(KEPT_BYTES);
    }

    #[inline]
    fn keep(&mut self, text: &[u8]) -> Place {
        let text = &text[..text.len().min(MAX_REQUEST_BYTES)];
        let start = u32::try_from(self.texts.len()).expect("the input of one batch is bounded");
        self.texts.extend_from_slice(text);
        Place { start, length: text.len() as u16 }
    }
}

/// Who sent a batch.
pub enum Origin {
    Client(SocketAddr),
    Named(String),
}

impl Serialize for Origin {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Client(address) => serializer.collect_str(address),
            Self::Named(name) => serializer.serialize_str(name),
        }
    }
}

/// Changes that one client sent together.
pub struct Batch {
    pub time: SystemTime,
    pub interface: &'static str,
    pub origin: Origin,
    /// Their results hold once this is durable. `None` if they are known to hold.
    pub dependency: Option<Dependency>,
    pub entries: Entries,
}

/// What all lines of a batch start with.
#[derive(Serialize)]
struct Opening<'a> {
    time: Time,
    interface: &'a str,
    client: &'a Origin,
    #[serde(skip_serializing_if = "Option::is_none")]
    durable: Option<bool>,
}

impl Batch {
    pub(super) fn weight_bytes(&self) -> usize {
        size_of::<Self>() + self.entries.texts.len() + size_of_val(&self.entries.list[..])
    }

    /// Appends a JSON object on a line for each change.
    pub(super) fn write_to(&self, is_durable: bool, out: &mut Vec<u8>) -> serde_json::Result<()> {
        let Self { time, interface, origin: client, entries: Entries { texts, list }, .. } = self;
        let opening = Opening { time: Time(*time), interface, client, durable: (!is_durable).then_some(false) };
        let mut opening = serde_json::to_vec(&opening)?;
        opening.pop();
        // Mostly no text has a byte that JSON escapes, or the name of a secret.
        let is_plain = !scan::contains(texts, |bytes| {
            !bytes.is_between(b' ', b'~') | bytes.is(b'"') | bytes.is(b'\\') | secrets::may_be_in_name(bytes)
        });
        for entry in list {
            out.extend_from_slice(&opening);
            let mut is_cut = entry.is_cut;
            if is_plain {
                entry.copy_texts(texts, out);
            } else {
                is_cut |= entry.write_texts(texts, out)?;
            }
            if is_cut {
                member(out, "cut", true)?;
            }
            out.extend_from_slice(br#","code":"#);
            decimal::append(entry.code.into(), out);
            if let Some(level) = entry.level {
                out.extend_from_slice(br#","level":"#);
                decimal::append(level.get(), out);
            }
            out.extend_from_slice(b"}\n");
        }
        Ok(())
    }
}

impl Entry {
    /// Returns whether a secret was masked.
    fn write_texts(&self, texts: &[u8], out: &mut Vec<u8>) -> serde_json::Result<bool> {
        let text = |place: Place| lossy(&texts[place.range()]);
        let request = text(self.request);
        let request = secrets::masked(&request);
        // The values in a reply may stand without their names.
        let is_masked = matches!(request, Cow::Owned(_));
        let reply = self.reply.filter(|_| !is_masked).map(text);
        let reply = reply.as_deref().map(secrets::masked);
        self.user.into_iter().try_for_each(|user| member(out, "user", text(user)))?;
        member(out, "request", &request)?;
        reply.iter().try_for_each(|reply| member(out, "reply", reply))?;
        Ok(is_masked || matches!(reply, Some(Cow::Owned(_))))
    }

    /// The same, for texts that need neither escapes nor masks.
    #[inline]
    fn copy_texts(&self, texts: &[u8], out: &mut Vec<u8>) {
        copy_member(out, br#","user":""#, self.user, texts);
        copy_member(out, br#","request":""#, Some(self.request), texts);
        copy_member(out, br#","reply":""#, self.reply, texts);
    }
}

#[inline(always)]
fn copy_member(out: &mut Vec<u8>, opening: &[u8], place: Option<Place>, texts: &[u8]) {
    if let Some(place) = place {
        out.extend_from_slice(opening);
        out.extend_from_slice(&texts[place.range()]);
        out.push(b'"');
    }
}

/// The check for valid text is much faster than the repair.
fn lossy(text: &[u8]) -> Cow<'_, str> {
    str::from_utf8(text).map_or_else(|_| String::from_utf8_lossy(text), Cow::Borrowed)
}

#[inline(always)]
fn member(out: &mut Vec<u8>, name: &str, value: impl Serialize) -> serde_json::Result<()> {
    out.extend_from_slice(b",\"");
    out.extend_from_slice(name.as_bytes());
    out.extend_from_slice(b"\":");
    serde_json::to_writer(out, &value)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn lines(entries: Entries, is_durable: bool) -> Vec<u8> {
        let (time, origin) = (SystemTime::UNIX_EPOCH, Origin::Client("192.0.2.1:5".parse().unwrap()));
        let mut out = Vec::new();
        Batch { time, interface: "i", origin, dependency: None, entries }.write_to(is_durable, &mut out).unwrap();
        out
    }

    fn line(request: &[u8], is_durable: bool) -> Value {
        let mut entries = Entries::default();
        entries.push(Change::new(request).by(Some("crm"))).code = 1014;
        entries.set_reply(0, b"no");
        let out = lines(entries, is_durable);
        assert_eq!(memchr::memchr(b'\n', &out), Some(out.len() - 1));
        serde_json::from_slice(&out).unwrap()
    }

    #[test]
    fn any_bytes_stay_text_on_one_line() {
        let expected = json!({
            "time": "1970-01-01T00:00:00.000Z", "interface": "i", "client": "192.0.2.1:5", "durable": false,
            "user": "crm", "request": "a\"\n\u{1b}\u{fffd}", "reply": "no", "code": 1014,
        });
        assert_eq!(line(b"a\"\n\x1b\xff\r\n", false), expected);
    }

    #[test]
    fn every_byte_reads_back_whether_its_line_is_copied_or_escaped() {
        for byte in 0..=u8::MAX {
            let request = [b'a', byte, b'z'];
            assert_eq!(line(&request, true)["request"], *String::from_utf8_lossy(&request));
        }
    }

    #[test]
    fn entries_that_are_taken_in_parts_give_the_same_lines() {
        let mut entries = Entries::default();
        for request in ["one", "t\"o", "three"] {
            entries.push(Change::new(request.as_bytes()).by(Some("crm"))).level = NonZero::new(7);
        }
        entries.set_reply(0, b"yes");
        let whole = lines(entries.clone(), true);
        assert_eq!([1, 2].map(|count| lines(entries.take_first(count), true)).concat(), whole);
        assert_eq!(entries.len(), 0);
    }

    #[test]
    fn the_tail_of_a_long_request_is_left_out() {
        let long = "x".repeat(MAX_REQUEST_BYTES + 1);
        let line = line(long.as_bytes(), true);
        assert_eq!((&line["request"], &line["cut"]), (&json!(long[1..]), &json!(true)));
    }

    #[test]
    fn a_request_that_names_a_secret_has_neither_its_value_nor_a_reply() {
        let line = line(br#"<a><field name="Passwd">plum</field></a>"#, true);
        assert_eq!(line["request"], r#"<a><field name="Passwd">***</field></a>"#);
        assert_eq!((&line["cut"], &line["reply"]), (&json!(true), &Value::Null));
        for name in ["password", "PASSWD"] {
            assert_eq!(self::line(format!("f({name} plum").as_bytes(), true)["request"], format!("f({name} ***"));
        }
    }
}
