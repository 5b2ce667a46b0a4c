//! SDS's XML interface. The number is an MSISDN, and its routing number names its LTE HSS.

use super::{Protocol, Reply, Unmatched, put};
use crate::workload::{NumberRequest, Operation};

pub struct SdsXml;

impl Protocol for SdsXml {
    type Request = NumberRequest;

    #[inline]
    fn encode(NumberRequest { operation, dn, rn }: &NumberRequest, output: &mut Vec<u8>) {
        const SUBJECT: &[u8] = br#"Subscriber ent="subscriberRouting" ns="dsr"><msisdn>"#;
        let start = output.len();
        put!(output, &[0; 4]);
        match operation {
            Operation::Write | Operation::Update => {
                put!(output, b"<update", SUBJECT, dn, b"</msisdn><ltehss>", rn, b"</ltehss></updateSubscriber>");
            }
            Operation::Read => put!(output, b"<read", SUBJECT, dn, b"</msisdn></readSubscriber>"),
            Operation::Delete => put!(output, b"<delete", SUBJECT, dn, b"</msisdn></deleteSubscriber>"),
        }
        let length = (output.len() - start - 4) as u32;
        output[start..start + 4].copy_from_slice(&length.to_be_bytes());
    }

    #[inline]
    fn check(NumberRequest { operation, dn, rn }: &NumberRequest, reply: &mut Reply) -> Result<(), Unmatched> {
        const ONE_AFFECTED: &[u8; 29] = br#"<res error="0" affected="1"/>"#;
        match operation {
            Operation::Write | Operation::Update => {
                reply.text(b"\0\0\0\x4a<updateSubscriberResp>")?.text(ONE_AFFECTED)?.end(b"</updateSubscriberResp>")
            }
            Operation::Delete => {
                reply.text(b"\0\0\0\x4a<deleteSubscriberResp>")?.text(ONE_AFFECTED)?.end(b"</deleteSubscriberResp>")
            }
            Operation::Read => {
                reply.text(b"\0\0\0\x8f<readSubscriberResp>")?.text(ONE_AFFECTED)?;
                reply.text(b"<rset><msisdn msisdn=\"")?.text(dn)?.text(b"\"><ltehss>")?.text(rn)?;
                reply.end(b"</ltehss></msisdn></rset></readSubscriberResp>")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::reply::assert_exchange;
    use super::*;

    fn framed(message: String) -> Vec<u8> {
        [&(message.len() as u32).to_be_bytes(), message.as_bytes()].concat()
    }

    #[test]
    fn numbers() {
        let row = r#"<rset><msisdn msisdn="447700900123"><ltehss>d101</ltehss></msisdn></rset>"#;
        for (operation, verb, given, found) in [
            (Operation::Write, "update", "<ltehss>d101</ltehss>", ""),
            (Operation::Read, "read", "", row),
            (Operation::Delete, "delete", "", ""),
        ] {
            let name = format!("{verb}Subscriber");
            let sent =
                format!(r#"<{name} ent="subscriberRouting" ns="dsr"><msisdn>447700900123</msisdn>{given}</{name}>"#);
            let right = format!(r#"<{name}Resp><res error="0" affected="1"/>{found}</{name}Resp>"#);
            let request = NumberRequest { operation, dn: *b"447700900123", rn: *b"d101" };
            assert_exchange::<SdsXml>(&request, framed(sent), framed(right));
        }
    }
}
