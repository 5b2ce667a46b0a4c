//! ENUM. After the first line feed comes the content of a subscriber's Enum entity, and before it a message. Whatever
//! the two are, another DNS library must be able to read the answer.

#![no_main]

use std::sync::LazyLock;

use dialbook_frontends::base::Live;
use dialbook_frontends::protocols::enum_dns::{Exchange, Transport, Zone};
use dialbook_frontends::protocols::udr::{self, Limits};
use dialbook_frontends::session::DatagramHandler;
use dialbook_fuzz::{SETUP, empty_draft};
use hickory_proto::op::Message;

static ZONE: LazyLock<Zone> = LazyLock::new(|| Zone::new(&Live::new(Default::default()), SETUP.schema));

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (message, entity) = input.split_at(memchr::memchr(b'\n', input).unwrap_or(input.len()));
    let insert = format!(
        "<req name='insert'><ent name='Subscriber'/><set><expr><attr name='MSISDN'/><value val='44123'/></expr>\
         <expr><attr name='Enum'/><cdata><![CDATA[<enum><EnumData>{}</EnumData></enum>]]></cdata></expr></set></req>",
        String::from_utf8_lossy(entity)
    );
    let mut draft = empty_draft();
    if let Ok((transaction, _)) = udr::parse(&insert, &SETUP, Limits { max_tx_requests: 1, may_write: true }) {
        _ = draft.run(&transaction, &SETUP);
    }
    for (transport, limit_bytes) in [(Transport::Udp, 1232), (Transport::Tcp, 65_535)] {
        let mut exchange = Exchange::default();
        exchange.read(&ZONE, message, transport, true, 1);
        draft.run(&exchange, &ZONE).expect("a query writes nothing");
        let answer = <Zone as DatagramHandler>::answer(&mut exchange);
        let is_query = message.len() >= 12 && message[2] < 0x80;
        assert!(answer.len() <= limit_bytes && answer.is_empty() != is_query);
        if is_query {
            assert_eq!(answer[..2], message[..2]);
            Message::from_vec(answer).expect("an answer is well formed");
        }
    }
});
