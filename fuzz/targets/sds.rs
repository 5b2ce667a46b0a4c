//! SDS's two interfaces: framed, read, run and answered.
//!
//! Few mutations leave a length right. So besides the input as a stream, each of its lines is sent as a message, to a
//! session too.

#![no_main]

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use dialbook_frontends::admission::{Access, Client};
use dialbook_frontends::base::Live;
use dialbook_frontends::bulk::numbered_lines;
use dialbook_frontends::protocols::sds::{AdmissionContext, Incoming, Service, Soap, Wire, Xml};
use dialbook_frontends::registries::Routing;
use dialbook_fuzz::{assert_well_formed, however_it_arrives, routing, sessions};

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    however_it_arrives(bytes, serve::<Xml>);
    serve::<Soap>(&mut [bytes].into_iter());

    let lines = || numbered_lines(bytes).map(|(_, line)| line);
    let framed: Vec<_> = lines().map(frame).collect();
    let replies = serve::<Xml>(&mut framed.iter().map(Vec::as_slice));
    assert_eq!(replies.len(), framed.len());
    for reply in replies {
        let (length, reply) = reply.split_first_chunk().expect("a reply has a length");
        assert_eq!(u32::from_be_bytes(*length) as usize, reply.len());
        assert_well_formed(reply);
    }

    let server = sessions::server();
    let service = Service::<Xml>::new(&server.context, &Live::default());
    for mut replies in sessions::serve(&server, service, b"", lines(), frame).iter().map(Vec::as_slice) {
        while let Some((length, rest)) = replies.split_first_chunk() {
            let reply;
            (reply, replies) = rest.split_at(u32::from_be_bytes(*length) as usize);
            assert_well_formed(reply);
        }
    }

    let posted: Vec<_> = lines().map(post).collect();
    let replies = serve::<Soap>(&mut posted.iter().map(Vec::as_slice));
    assert_eq!(replies.len(), posted.len());
    for reply in replies {
        let head = reply.windows(4).position(|end| end == b"\r\n\r\n").expect("a reply has a head");
        assert_well_formed(&reply[head + 4..]);
    }
});

fn frame(message: &[u8]) -> Vec<u8> {
    [&(message.len() as u32).to_be_bytes(), message].concat()
}

fn post(call: &[u8]) -> Vec<u8> {
    let opening: &[u8] = br#"<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/"><s:Body>"#;
    let body = [opening, call, b"</s:Body></s:Envelope>"].concat();
    [format!("POST / HTTP/1.1\r\nHost: h\r\nContent-Length: {}\r\n\r\n", body.len()).into_bytes(), body].concat()
}

fn serve<W: Wire>(pieces: &mut dyn Iterator<Item = &[u8]>) -> Vec<Vec<u8>> {
    let (address, access) = (SocketAddr::from((Ipv4Addr::LOCALHOST, 1)), Access::Write);
    let admission = AdmissionContext::new(Arc::new(Routing::new(Default::default(), true)), access);
    let mut wire = W::new(Client { address, local: address, access, is_tls: false });
    let (mut draft, mut input, mut replies) = (None, Vec::new(), Vec::new());
    for piece in pieces {
        input.extend_from_slice(piece);
        while let Some(incoming) = wire.next(&input) {
            replies.push(match incoming {
                Incoming::Answered(reply) => reply,
                Incoming::Message(message, ticket) => {
                    let (Ok(answer) | Err(answer)) = draft.get_or_insert_with(routing::draft).run(&message, &admission);
                    let mut reply = Vec::new();
                    W::reply(&mut reply, ticket, &message, &answer);
                    reply
                }
            });
        }
        if !wire.compact(&mut input) {
            break;
        }
    }
    replies
}
