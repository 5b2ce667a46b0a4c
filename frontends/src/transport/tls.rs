//! A listener's TLS: its settings, the files that they name, and the handshake.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig};
use serde::Deserialize;
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

/// A client counts against its listener's `max_connections` during its handshake.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);

/// Each names a PEM file.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TlsSettings {
    /// The server's own comes first, and any intermediate ones follow it.
    pub(super) certificate: PathBuf,
    pub(super) key: PathBuf,
    /// With it, a client must show a certificate that one of these has signed.
    pub(super) client_ca: Option<PathBuf>,
    /// What the listener offers by ALPN, best first.
    #[serde(skip)]
    pub protocols: &'static [&'static str],
}

#[derive(Debug, thiserror::Error)]
#[error("cannot use {}: {cause}", path.display())]
pub struct PemError {
    path: PathBuf,
    cause: String,
}

impl PemError {
    pub(super) fn new(path: &Path, cause: impl ToString) -> Self {
        Self { path: path.to_owned(), cause: cause.to_string() }
    }

    fn unreadable(path: &Path, wanted: &str, error: pem::Error) -> Self {
        match error {
            pem::Error::NoItemsFound => Self::new(path, format_args!("it holds no {wanted} in PEM format")),
            _ => Self::new(path, "its PEM is malformed"),
        }
    }
}

/// TLS 1.2 and 1.3, with only the suites that rustls deems safe.
pub fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

/// As UTF-8, however it was saved.
pub fn read_pem(path: &Path) -> Result<Vec<u8>, PemError> {
    crate::base::read_text(path).map(String::into_bytes).map_err(|error| PemError::new(path, error))
}

pub fn read_certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, PemError> {
    CertificateDer::pem_slice_iter(&read_pem(path)?)
        .collect::<Result<Vec<_>, _>>()
        .and_then(|all| if all.is_empty() { Err(pem::Error::NoItemsFound) } else { Ok(all) })
        .map_err(|error| PemError::unreadable(path, "certificate", error))
}

pub fn read_authorities(path: &Path) -> Result<RootCertStore, PemError> {
    let mut roots = RootCertStore::empty();
    read_certificates(path)?
        .into_iter()
        .try_for_each(|it| roots.add(it))
        .map_err(|error| PemError::new(path, error))?;
    Ok(roots)
}

pub fn read_key(path: &Path) -> Result<PrivateKeyDer<'static>, PemError> {
    PrivateKeyDer::from_pem_slice(&read_pem(path)?)
        .map_err(|error| PemError::unreadable(path, "unencrypted private key", error))
}

impl TlsSettings {
    /// Makes relative paths start from `folder`.
    pub fn resolve_in(&mut self, folder: &Path) {
        for path in [&mut self.certificate, &mut self.key].into_iter().chain(&mut self.client_ca) {
            *path = folder.join(&path);
        }
    }

    /// An error comes with the name of its setting.
    pub(super) fn acceptor(&self) -> Result<TlsAcceptor, (&'static str, PemError)> {
        let chain = read_certificates(&self.certificate).map_err(|error| ("certificate", error))?;
        let key = read_key(&self.key).map_err(|error| ("key", error))?;
        let verifier = match &self.client_ca {
            None => WebPkiClientVerifier::no_client_auth(),
            Some(path) => {
                let roots = read_authorities(path).map_err(|error| ("client_ca", error))?;
                let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider()).build();
                verifier.map_err(|error| ("client_ca", PemError::new(path, error)))?
            }
        };
        let builder = ServerConfig::builder_with_provider(provider()).with_safe_default_protocol_versions();
        let builder = builder.expect("the provider has suites for both versions").with_client_cert_verifier(verifier);
        match builder.with_single_cert(chain, key) {
            Ok(mut config) => {
                config.alpn_protocols = self.protocols.iter().map(|&name| name.into()).collect();
                Ok(Arc::new(config).into())
            }
            Err(rustls::Error::InconsistentKeys(_)) => {
                Err(("key", PemError::new(&self.key, "it is not the certificate's key")))
            }
            Err(error @ rustls::Error::InvalidCertificate(_)) => {
                Err(("certificate", PemError::new(&self.certificate, error)))
            }
            Err(error) => Err(("key", PemError::new(&self.key, error))),
        }
    }
}

pub(super) async fn handshake(acceptor: TlsAcceptor, stream: TcpStream) -> io::Result<Box<TlsStream<TcpStream>>> {
    Ok(Box::new(tokio::time::timeout(HANDSHAKE_TIMEOUT, acceptor.accept(stream)).await??))
}
