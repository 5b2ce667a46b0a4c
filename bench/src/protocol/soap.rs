//! UDR's SOAP, with the envelope and the headers that a usual client sends.

use super::{Protocol, Reply, Unmatched, put};
use crate::workload::Profile;

/// Creates a subscriber.
pub struct UdrSoap;

/// The body is these, with a profile's values between them.
const BODY: [&[u8]; 6] = [
    b"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
    <SOAP-ENV:Envelope xmlns:SOAP-ENV=\"http://schemas.xmlsoap.org/soap/envelope/\" \
    xmlns:ns1=\"http://www.oracle.com/udr/\"><SOAP-ENV:Body><ns1:processTransaction><![CDATA[\
    <req name=\"insert\" resonly=\"y\"><ent name=\"Subscriber\"/><set><expr><attr name=\"MSISDN\"/><value val=\"",
    br#""/></expr><expr><attr name="IMSI"/><value val="001"#,
    br#""/></expr><expr><attr name="BillingDay"/><value val=""#,
    br#""/></expr><expr><attr name="Tier"/><value val=""#,
    br#""/></expr><expr><attr name="Entitlement"/><value val="DayPass-"#,
    br#""/></expr></set></req>]]></ns1:processTransaction></SOAP-ENV:Body></SOAP-ENV:Envelope>"#,
];

const HEAD: &[u8] = b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/xml; charset=utf-8\r\n\
    SOAPAction: \"\"\r\nContent-Length: 636\r\n\r\n";

impl Protocol for UdrSoap {
    type Request = Profile;

    #[inline]
    fn encode(Profile { msisdn, imsi_tail, billing_day, tier, pass }: &Profile, output: &mut Vec<u8>) {
        put!(output, HEAD, BODY[0], msisdn, BODY[1], imsi_tail, BODY[2], billing_day);
        put!(output, BODY[3], tier, BODY[4], pass, BODY[5]);
    }

    #[inline]
    fn check(_: &Profile, reply: &mut Reply) -> Result<(), Unmatched> {
        check_success(b"insert", reply)
    }
}

/// Consumes the reply to a write whose request had this name.
#[inline]
pub(super) fn check_success<const N: usize>(name: &[u8; N], reply: &mut Reply) -> Result<(), Unmatched> {
    reply.text(b"HTTP/1.1 200 OK\r\n")?;
    // 0.1.0, which `--binary` may name, sends no date.
    if reply.rest().starts_with(b"D") {
        reply.text(b"Date: ")?.bytes("Thu, 01 Jan 1970 00:00:00".len())?;
        reply.text(b" GMT\r\n")?;
    }
    reply.text(b"Content-Type: text/xml; charset=utf-8\r\nContent-Length: ")?.any_number()?;
    reply.text(
        b"\r\n\r\n<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
        <SOAP-ENV:Envelope xmlns:SOAP-ENV=\"http://schemas.xmlsoap.org/soap/envelope/\" \
        xmlns:SOAP-ENC=\"http://schemas.xmlsoap.org/soap/encoding/\" \
        xmlns:xsi=\"http://www.w3.org/2001/XMLSchema-instance\" xmlns:xsd=\"http://www.w3.org/2001/XMLSchema\" \
        xmlns:ns1=\"http://www.oracle.com/udr/\"><SOAP-ENV:Body><ns1:message error=\"0\">\
        &lt;![CDATA[&lt;?xml version=\"1.0\" encoding=\"UTF-8\"?&gt;&lt;req name=\"",
    )?;
    reply.text(name)?.end(
        b"\" resonly=\"y\"&gt;\
        &lt;res affected=\"1\" error=\"0\"/&gt;&lt;/req&gt;]]&gt;\
        </ns1:message></SOAP-ENV:Body></SOAP-ENV:Envelope>",
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Numbers;

    #[test]
    fn the_stated_length_is_the_bodys() {
        let mut output = Vec::new();
        UdrSoap::encode(&Profile::new(Numbers::new(10), 3), &mut output);
        let (head, body) = str::from_utf8(&output).unwrap().split_once("\r\n\r\n").unwrap();
        assert!(head.ends_with(&format!("Content-Length: {}", body.len())), "{} bytes", body.len());
    }
}
