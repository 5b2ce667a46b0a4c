//! A client of SDS's XML interface.

use super::{Server, Site, Wire};

pub const LISTENERS: [&str; 3] = ["sds_xml", "sds_soap", "admin"];

pub fn frame(message: impl AsRef<[u8]>) -> Vec<u8> {
    [&u32::try_from(message.as_ref().len()).unwrap().to_be_bytes(), message.as_ref()].concat()
}

/// The next reply, or `None` if the connection ends first.
#[track_caller]
pub fn read_reply(wire: &mut Wire) -> Option<String> {
    let length = u32::from_be_bytes(wire.read_exactly(4)?.try_into().unwrap());
    Some(String::from_utf8(wire.read_exactly(length as usize)?).expect("the reply is UTF-8"))
}

/// A request about routes.
pub fn request(name: &str, children: &str) -> String {
    format!(r#"<{name} ent="subscriberRouting" ns="dsr">{children}</{name}>"#)
}

/// The first code in a reply.
#[track_caller]
pub fn code(reply: &str) -> u32 {
    let code = reply.split_once(" error=\"").and_then(|(_, rest)| rest.split('"').next()?.parse().ok());
    code.unwrap_or_else(|| panic!("no code in {reply}"))
}

/// A server with the LTE HSSs `a` and `b`, and the host `example.com`.
#[track_caller]
pub fn start(site: &Site, shards: usize) -> Server {
    let server = site.start(shards);
    let lines = "# Destinations\nU,a,ltehss,,example.net\nU,b,ltehss,,example.net\n# NAI Hosts\nU,example.com\n";
    server.import(&site.write("setup.csv", lines), &[]).0.exited_with(0);
    server
}

pub struct Client(pub Wire);

impl Client {
    #[track_caller]
    pub fn open(server: &Server) -> Self {
        Self(Wire::open(server.address("sds_xml")))
    }

    #[track_caller]
    pub fn ask(&mut self, request: &str) -> String {
        self.0.write(&frame(request));
        self.reply()
    }

    #[track_caller]
    pub fn reply(&mut self) -> String {
        read_reply(&mut self.0).expect("a reply")
    }
}
