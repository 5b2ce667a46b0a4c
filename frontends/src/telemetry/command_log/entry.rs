//! A change, and its line in the log.

use std::borrow::Cow;
use std::io::Write;
use std::time::SystemTime;

use dialbook_engine::Level;
use serde::Serialize;

use super::secrets;
use crate::base::Dependency;
use crate::base::clock::Time;

const MAX_REQUEST_BYTES: usize = 16 << 10;
const MAX_USER_BYTES: usize = 1024;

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

/// One request's entry.
pub struct Change {
    request: Box<[u8]>,
    reply: Option<Box<[u8]>>,
    is_cut: bool,
    /// The name that the request came with.
    user: Option<Box<str>>,
    pub(crate) code: u32,
    pub(crate) level: Option<Level>,
}

impl Change {
    pub fn new(request: &[u8]) -> Self {
        let request = request.trim_ascii();
        let kept = &request[..request.len().min(MAX_REQUEST_BYTES)];
        Self { request: kept.into(), reply: None, is_cut: kept.len() < request.len(), user: None, code: 0, level: None }
    }

    pub(crate) fn set_reply(&mut self, reply: &[u8]) {
        self.is_cut |= reply.len() > MAX_REQUEST_BYTES;
        self.reply = Some(reply[..reply.len().min(MAX_REQUEST_BYTES)].into());
    }

    fn weight_bytes(&self) -> usize {
        let texts = [Some(&*self.request), self.reply.as_deref(), self.user.as_deref().map(str::as_bytes)];
        size_of::<Self>() + texts.into_iter().flatten().map(<[u8]>::len).sum::<usize>()
    }

    pub fn by(self, user: Option<&str>) -> Self {
        Self { user: user.map(|name| name[..name.floor_char_boundary(MAX_USER_BYTES)].into()), ..self }
    }
}

/// Changes that one client sent together.
pub struct Batch {
    pub time: SystemTime,
    pub interface: &'static str,
    pub client: String,
    /// Their results hold once this is durable. `None` if they are known to hold.
    pub dependency: Option<Dependency>,
    pub changes: Vec<Change>,
}

/// What all lines of a batch start with.
#[derive(Serialize)]
struct Opening<'a> {
    time: Time,
    interface: &'a str,
    client: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    durable: Option<bool>,
}

impl Batch {
    pub(super) fn weight_bytes(&self) -> usize {
        size_of::<Self>() + self.changes.iter().map(Change::weight_bytes).sum::<usize>()
    }

    /// Appends a JSON object on a line for each change.
    pub(super) fn write_to(&self, is_durable: bool, out: &mut Vec<u8>) -> std::io::Result<()> {
        let Self { time, interface, client, .. } = self;
        let opening = Opening { time: Time(*time), interface, client, durable: (!is_durable).then_some(false) };
        let mut opening = serde_json::to_vec(&opening)?;
        opening.pop();
        for change in &self.changes {
            let text = String::from_utf8_lossy(&change.request);
            let request = secrets::masked(&text);
            // The values in a reply may stand without their names.
            let mut is_masked = matches!(request, Cow::Owned(_));
            let reply = change.reply.as_deref().filter(|_| !is_masked).map(String::from_utf8_lossy);
            let reply = reply.as_deref().map(secrets::masked);
            is_masked |= matches!(reply, Some(Cow::Owned(_)));
            out.extend_from_slice(&opening);
            change.user.iter().try_for_each(|user| member(out, "user", user))?;
            member(out, "request", &request)?;
            reply.iter().try_for_each(|reply| member(out, "reply", reply))?;
            (change.is_cut || is_masked).then(|| member(out, "cut", true)).transpose()?;
            member(out, "code", change.code)?;
            change.level.iter().try_for_each(|level| member(out, "level", level))?;
            out.write_all(b"}\n")?;
        }
        Ok(())
    }
}

#[inline]
fn member(out: &mut Vec<u8>, name: &str, value: impl Serialize) -> serde_json::Result<()> {
    [",\"", name, "\":"].iter().for_each(|part| out.extend_from_slice(part.as_bytes()));
    serde_json::to_writer(out, &value)
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use super::*;

    fn line(request: &[u8], is_durable: bool) -> Value {
        let mut change = Change { user: Some("crm".into()), code: 1014, ..Change::new(request) };
        change.set_reply(b"no");
        let (time, client) = (SystemTime::UNIX_EPOCH, "192.0.2.1:5".into());
        let mut out = Vec::new();
        Batch { time, interface: "i", client, dependency: None, changes: vec![change] }
            .write_to(is_durable, &mut out)
            .unwrap();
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
    }
}
