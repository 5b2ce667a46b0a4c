//! Just enough HTTP to post to a SOAP listener, and to see every byte of the reply.

use super::Wire;

#[derive(Debug)]
pub struct Response {
    /// The status line and the headers, with the blank line.
    pub head: String,
    pub body: String,
}

impl Response {
    pub fn status(&self) -> u16 {
        self.head.split(' ').nth(1).and_then(|code| code.parse().ok()).expect("a status line")
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        let mut headers = self.head.lines().filter_map(|line| line.split_once(':'));
        headers.find(|(found, _)| found.eq_ignore_ascii_case(name)).map(|(_, value)| value.trim())
    }
}

/// A request as it goes on the wire. `head` is its first line and any headers but the length, with no final CR LF.
pub fn request(head: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    [format!("{head}\r\nContent-Length: {}\r\n\r\n", body.as_ref().len()).as_bytes(), body.as_ref()].concat()
}

/// A request as a well-behaved SOAP client sends it.
pub fn post(path: &str, action: &str, body: &str) -> Vec<u8> {
    let headers = format!("Host: localhost\r\nContent-Type: text/xml; charset=utf-8\r\nSOAPAction: \"{action}\"");
    request(&format!("POST {path} HTTP/1.1\r\n{headers}"), body)
}

/// The next reply, or `None` if the connection ends first.
#[track_caller]
pub fn read_response(wire: &mut Wire) -> Option<Response> {
    let mut response = Response { head: String::new(), body: String::new() };
    while !response.head.ends_with("\r\n\r\n") {
        response.head += &wire.read_through(b"\n")?;
    }
    if response.status() != 100 {
        let length = response.header("content-length").and_then(|length| length.parse().ok());
        response.body = String::from_utf8(wire.read_exactly(length.expect("a Content-Length"))?).expect("UTF-8");
    }
    Some(response)
}
