//! A PDBI stream: framed, then sent to sessions of both dialects. What EPAP has stored must export and load again.

#![no_main]

use dialbook_domain::portability::Settings;
use dialbook_engine::Draft;
use dialbook_frontends::base::Live;
use dialbook_frontends::bulk::{Delimiter, is_comment, numbered_lines};
use dialbook_frontends::codecs::pdbi::{Framer, MAX_REQUEST_BYTES};
use dialbook_frontends::protocols::epap::{self, Command, Prefixes};
use dialbook_frontends::protocols::udr;
use dialbook_fuzz::sessions::{serve, server};
use dialbook_fuzz::{empty_draft, exported, however_it_arrives};

const CONNECT: &[u8] = b"connect(txnmode single, rspsize 1)\0";

libfuzzer_sys::fuzz_target!(|stream: &[u8]| {
    let requests = however_it_arrives(stream, frame);
    as_epap(&requests, &settings(stream.len()));
    as_udr(&requests);
});

fn frame(pieces: &mut dyn Iterator<Item = &[u8]>) -> Vec<Vec<u8>> {
    let (mut framer, mut input, mut requests) = (Framer::default(), Vec::new(), Vec::new());
    for piece in pieces {
        input.extend_from_slice(piece);
        while let Some(request) = framer.next(&input) {
            // How much is seen of one that is too long does depend on how it arrives.
            requests.push(request[..request.len().min(MAX_REQUEST_BYTES + 1)].to_vec());
        }
        framer.compact(&mut input);
    }
    requests
}

fn settings(choice: usize) -> Settings {
    let prefix = (choice.is_multiple_of(8)).then(|| dialbook_domain::Digits::parse(b"44")).flatten();
    Settings { self_heal: choice % 8 != 1, dn_prefix: prefix, imsi_prefix: prefix, ..Settings::default() }
}

fn as_epap(requests: &[Vec<u8>], settings: &Settings) {
    let server = server();
    server.context.portability.settings.set(settings.clone());
    let service = epap::Service::new(&server.context, &Live::default(), &Live::default());
    serve(&server, service, CONNECT, requests.iter().map(Vec::as_slice), |request| [request, b"\0"].concat());
    let mut draft = Draft::new(server.snapshot());
    exported(|output| epap::files::export_raw(draft.view(), Delimiter::default(), output));

    let prefixes = Prefixes::of(settings);
    let export = |draft: &mut Draft| exported(|output| epap::files::export_pdbi(draft.view(), prefixes, output));
    let (text, mut copy) = (export(&mut draft), empty_draft());
    for (_, line) in numbered_lines(&text.to_ascii_lowercase()).filter(|(_, line)| !is_comment(line)) {
        let command = epap::parse(line, settings).command;
        let is_loaded = matches!(command, Ok(Command::Update(update, _)) if copy.run(&update, settings).is_ok());
        assert!(is_loaded, "{} is refused, of\n{}", line.escape_ascii(), String::from_utf8_lossy(&text));
    }
    assert_eq!(String::from_utf8_lossy(&text), String::from_utf8_lossy(&export(&mut copy)));
}

fn as_udr(requests: &[Vec<u8>]) {
    let server = server();
    let service = udr::pdbi::Service::new(&server.context, &Live::default(), &Live::default());
    let messages = requests.iter().map(Vec::as_slice);
    let received = serve(&server, service, b"connect(txnmode single)\0", messages, |it| [it, b"\0"].concat());
    for reply in received.iter().flat_map(|all| all.split_inclusive(|byte| b"\0\n".contains(byte))) {
        assert!(reply.starts_with(b"rsp("), "a client would not read {} as one reply", reply.escape_ascii());
    }
}
