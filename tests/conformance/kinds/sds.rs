//! SDS: XML that follows its length, and SOAP with a path for each operation.

use super::Kind;
use crate::matchers;
use crate::support::{Wire, http, soap};

pub const XML: Kind =
    Kind { name: "sds-xml", listener: "sds_xml", send: send_xml, receive: receive_xml, matcher: &matchers::XML };
pub const SOAP: Kind = Kind { name: "sds-soap", listener: "sds_soap", send: send_soap, receive: receive_soap, ..XML };

const NAMESPACES: &str = concat!(
    r#"xmlns:sds="http://www.tekelec.com/sds/" xmlns:dsr="http://www.tekelec.com/sds/dsr/" "#,
    r#"xmlns:ws="http://www.tekelec.com/sds/dsr/soap/""#,
);

fn send_xml(wire: &mut Wire, request: &str) {
    wire.write(&[&u32::try_from(request.len()).unwrap().to_be_bytes(), request.as_bytes()].concat());
}

fn receive_xml(wire: &mut Wire) -> Option<String> {
    let length = u32::from_be_bytes(wire.read_exactly(4)?.try_into().unwrap());
    Some(String::from_utf8(wire.read_exactly(length as usize)?).expect("the reply is UTF-8"))
}

fn send_soap(wire: &mut Wire, request: &str) {
    let (path, body) = request.split_once(char::is_whitespace).expect("a path and an element");
    wire.write(&http::post(path, &format!("http://www.tekelec.com{path}"), &soap::envelope(NAMESPACES, "", body)));
}

fn receive_soap(wire: &mut Wire) -> Option<String> {
    http::read_response(wire).map(|response| soap::content(&response.body))
}
