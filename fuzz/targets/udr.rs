//! UDR's requests, one a line: read, run and answered. What they have stored must export and load again.

#![no_main]

use dialbook_engine::Draft;
use dialbook_frontends::bulk::numbered_lines;
use dialbook_frontends::codecs::xml;
use dialbook_frontends::protocols::udr::{self, Limits, Style};
use dialbook_fuzz::{SETUP, assert_passes_audit, assert_well_formed, empty_draft, exported};

const LIMITS: Limits = Limits { max_tx_requests: Limits::LONGEST_TX, may_write: true };

libfuzzer_sys::fuzz_target!(|lines: &[u8]| {
    let style =
        Style { error_attribute_first: lines.len().is_multiple_of(2), legacy_members: lines.len().is_multiple_of(3) };
    let mut draft = empty_draft();
    for text in numbered_lines(lines).filter_map(|(_, line)| xml::decode(line).ok()) {
        if let Ok((transaction, answer)) = udr::parse(&text, &SETUP, LIMITS) {
            let mut reply = Vec::new();
            answer.write(&draft.run(&transaction, &SETUP), style, &mut reply);
            assert_well_formed(&reply);
        }
    }
    assert_passes_audit(&mut draft);

    let (text, mut copy) = (export(&mut draft), empty_draft());
    for line in text.lines() {
        let (transaction, _) = udr::parse(line, &SETUP, LIMITS).expect(line);
        if let Err(failure) = copy.run(&transaction, &SETUP) {
            panic!("{line} is refused with {:?}, of\n{text}", failure.cause);
        }
    }
    assert_eq!(text, export(&mut copy));
});

fn export(draft: &mut Draft) -> String {
    String::from_utf8(exported(|output| udr::files::export(draft.view(), &SETUP, output))).expect("an export is UTF-8")
}
