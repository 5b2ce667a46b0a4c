//! SDS: XML that follows its length, and SOAP with a path for each operation.

use super::Kind;
use crate::matchers;
use crate::support::{Wire, http, sds, soap};

pub const XML: Kind =
    Kind { name: "sds-xml", listener: "sds_xml", send: send_xml, receive: sds::read_reply, matcher: &matchers::XML };
pub const SOAP: Kind = Kind { name: "sds-soap", listener: "sds_soap", send: send_soap, receive: receive_soap, ..XML };

const NAMESPACES: &str = concat!(
    r#"xmlns:sds="http://www.tekelec.com/sds/" xmlns:dsr="http://www.tekelec.com/sds/dsr/" "#,
    r#"xmlns:ws="http://www.tekelec.com/sds/dsr/soap/""#,
);

fn send_xml(wire: &mut Wire, request: &str) {
    wire.write(&sds::frame(request));
}

fn send_soap(wire: &mut Wire, request: &str) {
    let (path, body) = request.split_once(char::is_whitespace).expect("a path and an element");
    wire.write(&http::post(path, &format!("http://www.tekelec.com{path}"), &soap::envelope(NAMESPACES, "", body)));
}

fn receive_soap(wire: &mut Wire) -> Option<String> {
    http::read_response(wire).map(|response| soap::content(&response.body))
}
