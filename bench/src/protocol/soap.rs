//! UDR's SOAP, with the envelope and the headers that a usual client sends.

use super::{Protocol, Reply, Unmatched, put};
use crate::workload::Profile;

/// Creates a subscriber.
pub struct UdrSoap;

const HEAD: &[u8] = b"POST / HTTP/1.1\r\nHost: localhost\r\nContent-Type: text/xml; charset=utf-8\r\n\
    SOAPAction: \"\"\r\nContent-Length: ";

const ENVELOPE_START: &[u8] = b"<?xml version=\"1.0\" encoding=\"UTF-8\"?>\
    <SOAP-ENV:Envelope xmlns:SOAP-ENV=\"http://schemas.xmlsoap.org/soap/envelope/\" \
    xmlns:ns1=\"http://www.oracle.com/udr/\"><SOAP-ENV:Body><ns1:processTransaction><![CDATA[";
const ENVELOPE_END: &[u8] = b"]]></ns1:processTransaction></SOAP-ENV:Body></SOAP-ENV:Envelope>";

/// An insert is these, with a profile's values between them.
const INSERT: [&[u8]; 6] = [
    br#"<req name="insert" resonly="y"><ent name="Subscriber"/><set><expr><attr name="MSISDN"/><value val=""#,
    br#""/></expr><expr><attr name="IMSI"/><value val="001"#,
    br#""/></expr><expr><attr name="BillingDay"/><value val=""#,
    br#""/></expr><expr><attr name="Tier"/><value val=""#,
    br#""/></expr><expr><attr name="Entitlement"/><value val="DayPass-"#,
    br#""/></expr></set></req>"#,
];

impl Protocol for UdrSoap {
    type Request = Profile;

    #[inline]
    fn encode(Profile { msisdn, imsi_tail, billing_day, tier, pass }: &Profile, output: &mut Vec<u8>) {
        put!(output, HEAD, b"636\r\n\r\n", ENVELOPE_START, INSERT[0], msisdn, INSERT[1], imsi_tail);
        put!(output, INSERT[2], billing_day, INSERT[3], tier, INSERT[4], pass, INSERT[5], ENVELOPE_END);
    }

    #[inline]
    fn check(_: &Profile, reply: &mut Reply) -> Result<(), Unmatched> {
        check_success(b"insert", reply)
    }
}

/// Reads a whole profile.
pub struct UdrSoapReads;

#[derive(Clone, Copy, Debug)]
pub enum ProfileKey {
    Msisdn,
    Imsi,
}

pub struct SoapRead {
    pub profile: Profile,
    pub by: ProfileKey,
}

/// A select is these, with a key's name and value between them.
const SELECT: [&[u8]; 3] = [
    br#"<req name="select" resonly="y"><ent name="Subscriber"/><where><expr><attr name=""#,
    br#""/><op value="="/><value val=""#,
    br#""/></expr></where></req>"#,
];

impl Protocol for UdrSoapReads {
    type Request = SoapRead;

    #[inline]
    fn encode(SoapRead { profile, by }: &SoapRead, output: &mut Vec<u8>) {
        let (length, name, prefix, digits): (_, &[u8], &[u8], _) = match by {
            ProfileKey::Msisdn => (b"419\r\n\r\n", b"MSISDN", b"", &profile.msisdn),
            ProfileKey::Imsi => (b"420\r\n\r\n", b"IMSI", b"001", &profile.imsi_tail),
        };
        put!(output, HEAD, length, ENVELOPE_START, SELECT[0], name, SELECT[1], prefix, digits, SELECT[2], ENVELOPE_END);
    }

    #[inline]
    fn check(SoapRead { profile, .. }: &SoapRead, reply: &mut Reply) -> Result<(), Unmatched> {
        check_result(b"select", reply)?;
        reply.text(br#"&lt;rset&gt;&lt;row&gt;&lt;rv&gt;&lt;![CDATA[&lt;?xml version="1.0" encoding="UTF-8"?&gt;"#)?;
        reply.text(br#"&lt;subscriber&gt;&lt;field name="MSISDN"&gt;"#)?.text(&profile.msisdn)?;
        reply.text(br#"&lt;/field&gt;&lt;field name="IMSI"&gt;001"#)?.text(&profile.imsi_tail)?;
        reply.text(br#"&lt;/field&gt;&lt;field name="BillingDay"&gt;"#)?.text(&profile.billing_day)?;
        reply.text(br#"&lt;/field&gt;&lt;field name="Tier"&gt;"#)?.text(&profile.tier)?;
        reply.text(br#"&lt;/field&gt;&lt;field name="Entitlement"&gt;DayPass-"#)?.text(&profile.pass)?;
        reply.text(b"&lt;/field&gt;&lt;/subscriber&gt;]]]]&gt;&lt;![CDATA[&gt;&lt;/rv&gt;&lt;/row&gt;&lt;/rset&gt;")?;
        reply.end(REPLY_END)
    }
}

const REPLY_END: &[u8; 68] = b"&lt;/req&gt;]]&gt;</ns1:message></SOAP-ENV:Body></SOAP-ENV:Envelope>";

/// Consumes the reply to a write whose request had this name.
#[inline]
pub(super) fn check_success<const N: usize>(name: &[u8; N], reply: &mut Reply) -> Result<(), Unmatched> {
    check_result(name, reply)?;
    reply.end(REPLY_END)
}

/// Consumes a reply up to where it has said that one record was affected.
#[inline]
fn check_result<const N: usize>(name: &[u8; N], reply: &mut Reply) -> Result<(), Unmatched> {
    reply.text(b"HTTP/1.1 200 OK\r\n")?;
    // 0.1.0 sends no date.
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
    reply.text(name)?.end(br#"" resonly="y"&gt;&lt;res affected="1" error="0"/&gt;"#)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Numbers;

    fn assert_length_stated<P: Protocol>(request: &P::Request) {
        let mut output = Vec::new();
        P::encode(request, &mut output);
        let (head, body) = str::from_utf8(&output).unwrap().split_once("\r\n\r\n").unwrap();
        assert!(head.ends_with(&format!("Content-Length: {}", body.len())), "{} bytes", body.len());
    }

    #[test]
    fn the_stated_length_is_the_bodys() {
        let profile = Profile::new(Numbers::new(10), 3);
        assert_length_stated::<UdrSoap>(&profile);
        for by in [ProfileKey::Msisdn, ProfileKey::Imsi] {
            assert_length_stated::<UdrSoapReads>(&SoapRead { profile, by });
        }
    }
}
