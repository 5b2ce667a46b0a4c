//! `dialbook serve --demo`.

use tokio_util::sync::CancellationToken;

use crate::bulk::{ImportBatch, ImportMode, Options};
use crate::registries::ServerContext;
use crate::transport::ListenerHandle;

const DATA: [(&str, &str); 3] =
    [("pdbi", include_str!("demo.pdbi")), ("udr-xml", include_str!("demo.xml")), ("sds-csv", include_str!("demo.csv"))];

const REQUESTS: [(&str, &str); 5] = [
    ("rtrv_sub(dn 447700900123)", "a ported number"),
    ("rtrv_sub(dn 447700900555)", "a number in a block"),
    ("rtrv_sub(imsi 001010000000100)", "a SIM and its numbers"),
    ("rtrv_eir(imei 00440000000100)", "a blocked handset"),
    ("ent_sub(dn 447700900555, rn d101)", "port a number"),
];

pub async fn load(server: &ServerContext) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
    for (format, text) in DATA {
        let batch = ImportBatch::own(server, text.into(), CancellationToken::new(), ImportMode::Plain);
        let (to, options) = (server.clone(), Options::of(format.parse()?));
        let load = server.engine.spawn(0, async move |shard| options.load(&shard, &to, batch).await);
        if let Some(failure) = load.await??.failures.first() {
            tracing::warn!("these settings refuse some of the demo's data: {}", failure.cause.reason);
        }
    }
    Ok(())
}

pub fn suggestions(listeners: &[ListenerHandle]) -> String {
    let address_of = |name| listeners.iter().find(|listener| listener.name == name).map(|listener| listener.address);
    let mut text =
        String::from("\nThis demo's data is made up, and goes when you press Ctrl-C. In another terminal, try:\n\n");
    if let Some(address) = address_of("epap_pdbi") {
        for (request, purpose) in REQUESTS {
            text += &format!("    dialbook shell --server {address} {:37} # {purpose}\n", format!("'{request}'"));
        }
    }
    if let Some(address) = address_of("admin") {
        text += &format!("    dialbook export --server {address} --format pdbi\n");
        text += &format!("    dialbook get --server {address} 447700900200\n\nThe console is at http://{address}/\n");
    }
    text
}
