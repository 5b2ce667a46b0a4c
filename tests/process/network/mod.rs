//! What the network itself asks: ENUM, equipment checks and Sh.

mod base_protocol;
mod cluster;
pub mod enum_dns;
pub mod equipment;
pub mod notifications;
mod operations;
pub mod peer;
pub mod sh;
mod unready;

use crate::support::{Server, Site, udr};

fn site(listeners: &[&str]) -> Site {
    Site::with_listeners(["epap_pdbi", "udr_soap", "admin"].iter().chain(listeners).copied())
}

pub fn soap(server: &Server) -> udr::Client {
    udr::Client::connect(server.address("udr_soap"))
}

/// A `<req>` with these attributes that sets fields and documents of a subscriber or a pool. A value that starts with
/// `<` is a document.
pub fn request(attributes: &str, entity: &str, set: &[(&str, &str)], keys: &[(&str, &str)]) -> String {
    let expression = |&(name, value): &(&str, &str)| match value.starts_with('<') {
        true => format!(r#"<expr><attr name="{name}"/><cdata><![CDATA[{value}]]></cdata></expr>"#),
        false => udr::expressions(&[(name, value)]),
    };
    let set: String = set.iter().map(expression).collect();
    let keys = if keys.is_empty() { String::new() } else { format!("<where>{}</where>", udr::expressions(keys)) };
    format!(r#"<req {attributes} resonly="y"><ent name="{entity}"/><set>{set}</set>{keys}</req>"#)
}

pub fn insert(set: &[(&str, &str)]) -> String {
    request(r#"name="insert""#, "Subscriber", set, &[])
}
