//! A stream of Diameter requests: read, run and answered. The same bytes are also tried as a 5G equipment check's URI.

#![no_main]

use dialbook_frontends::base::Live;
use dialbook_frontends::protocols::{diameter, n5g_eir};
use dialbook_fuzz::{assert_well_formed, sessions};

const USER_DATA: [u8; 4] = 702u32.to_be_bytes();
/// From host `h` of realm `r`, which is a relay.
const CAPABILITIES: &[u8] = b"\x01\0\0\x38\x80\0\x01\x01\0\0\0\0\0\0\0\x01\0\0\0\x01\
    \0\0\x01\x08\x40\0\0\x09h\0\0\0\0\0\x01\x28\x40\0\0\x09r\0\0\0\0\0\x01\x02\x40\0\0\x0c\xff\xff\xff\xff";

libfuzzer_sys::fuzz_target!(|stream: &[u8]| {
    let [as_written, as_withdrawn] = [b"!f", b"!l"].map(|event| {
        let server = sessions::server();
        let settings = Live::new(toml::from_str("auto_enrol = true").expect("it is a setting"));
        let service = diameter::Service::new(&server.context, &Live::default(), &settings);
        let messages = [stream, event].into_iter();
        let [answers, _] = sessions::serve(&server, service, CAPABILITIES, messages, <[u8]>::to_vec);
        count_checked(&answers)
    });
    assert!(as_written > 0 && as_written == as_withdrawn);
    if let Ok(uri) = stream.try_into() {
        _ = n5g_eir::read_query(&uri);
    }
});

/// Counts the answers. It checks that the lengths add up, and that any user data is XML.
fn count_checked(answers: &[u8]) -> usize {
    let check = |message: &&[u8]| {
        parts(&message[20..], 5).filter(|avp| avp[..4] == USER_DATA).for_each(|avp| assert_well_formed(&avp[12..]));
    };
    parts(answers, 1).inspect(check).filter(|message| message[4] < 0x80).count()
}

/// Messages or attributes, which have their length at this offset.
fn parts(mut bytes: &[u8], offset: usize) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        bytes.first()?;
        let length = bytes[offset..offset + 3].iter().fold(0, |length, &byte| length << 8 | usize::from(byte));
        assert!(length >= 8);
        Some(&bytes.split_off(..length.next_multiple_of(4)).expect("a part is whole")[..length])
    })
}
