//! The options with which a tool reaches a listener that has TLS.

use std::path::PathBuf;

use anyhow::{Context, Result};
use dialbook_frontends::transport::tls;
use rustls::{ClientConfig, ClientConnection};
use ureq::tls::{Certificate, ClientCert, PrivateKey, TlsConfig};

#[derive(clap::Args)]
#[group(id = "tls")]
pub struct Options {
    /// Use TLS, and trust a server whose certificate one in this PEM file has signed
    #[arg(long, value_name = "FILE")]
    tls_ca: Option<PathBuf>,
    /// A PEM certificate to show to the server
    #[arg(long, value_name = "FILE", requires_all = ["tls_ca", "tls_key"])]
    tls_certificate: Option<PathBuf>,
    /// That certificate's private key
    #[arg(long, value_name = "FILE", requires = "tls_certificate")]
    tls_key: Option<PathBuf>,
}

impl Options {
    /// `None` if TLS was not asked for.
    pub fn for_http(&self) -> Result<Option<TlsConfig>> {
        let Some(authorities) = &self.tls_ca else { return Ok(None) };
        let certificates = |path| -> Result<Vec<_>> {
            Ok(tls::read_certificates(path)?.iter().map(|der| Certificate::from_der(der).to_owned()).collect())
        };
        let identity = self.identity().map(|(certificate, key)| {
            // ureq wants the key in its own type, and ours is the reader that explains what is wrong with a file.
            tls::read_key(key)?;
            anyhow::Ok(ClientCert::new_with_certs(
                &certificates(certificate)?,
                PrivateKey::from_pem(&tls::read_pem(key)?)?,
            ))
        });
        let builder = TlsConfig::builder().unversioned_rustls_crypto_provider(tls::provider());
        Ok(Some(builder.root_certs(certificates(authorities)?.into()).client_cert(identity.transpose()?).build()))
    }

    /// A session with the server at `HOST:PORT`, or `None` if TLS was not asked for.
    pub fn for_stream(&self, address: &str) -> Result<Option<ClientConnection>> {
        let Some(authorities) = &self.tls_ca else { return Ok(None) };
        let builder = ClientConfig::builder_with_provider(tls::provider()).with_safe_default_protocol_versions()?;
        let builder = builder.with_root_certificates(tls::read_authorities(authorities)?);
        let config = match self.identity() {
            Some((chain, key)) => builder.with_client_auth_cert(tls::read_certificates(chain)?, tls::read_key(key)?)?,
            None => builder.with_no_client_auth(),
        };
        let host = address.rsplit_once(':').context("the address has no port")?.0.trim_matches(['[', ']']);
        Ok(Some(ClientConnection::new(config.into(), host.to_owned().try_into()?)?))
    }

    fn identity(&self) -> Option<(&PathBuf, &PathBuf)> {
        self.tls_certificate.as_ref().zip(self.tls_key.as_ref())
    }
}
