//! UDR's clients in the field match replies with regular expressions, so here every byte counts.

mod authentication;
mod http;
mod pdbi;
mod replies;
mod schemas;

use crate::support::{Server, Site, udr};

const MSISDN: (&str, &str) = ("MSISDN", "447700900123");

fn site() -> Site {
    Site::with_listeners(["udr_soap", "udr_pdbi"])
}

fn open(site: &Site) -> (Server, udr::Client) {
    let server = site.start(4);
    let client = udr::Client::connect(server.address("udr_soap"));
    (server, client)
}

/// The envelope of a request that has no credentials.
fn call(request: &str) -> String {
    udr::envelope("", &udr::cdata(request))
}

/// The envelope that creates the `n`th subscriber.
fn create(n: usize) -> String {
    call(&udr::request("insert", &[("MSISDN", &crate::dn(n))], &[]))
}
