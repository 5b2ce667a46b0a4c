//! TLS between dialbook servers, where one section's settings serve both as client and as server.

use std::sync::Arc;

use dialbook_cluster::link::Tls;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, SignatureScheme};

use super::tls::{PemError, TlsSettings, provider, read_authorities, read_certificates, read_key};

impl TlsSettings {
    /// With `client_ca`, each side verifies the other's certificate, and the client checks that it names the host.
    ///
    /// An error comes with the name of its setting.
    pub fn for_link(&self) -> Result<Tls, (&'static str, PemError)> {
        let server = self.acceptor()?.config().clone();
        let builder =
            ClientConfig::builder_with_provider(provider()).with_protocol_versions(&[&rustls::version::TLS13]);
        let builder = builder.expect("the provider has suites for TLS 1.3");
        let client = match &self.client_ca {
            None => {
                let verifier = ChannelBindingVerifier(provider().signature_verification_algorithms);
                builder.dangerous().with_custom_certificate_verifier(Arc::new(verifier)).with_no_client_auth()
            }
            Some(path) => {
                let roots = read_authorities(path).map_err(|error| ("client_ca", error))?;
                let chain = read_certificates(&self.certificate).map_err(|error| ("certificate", error))?;
                let key = read_key(&self.key).map_err(|error| ("key", error))?;
                let config = builder.with_root_certificates(roots).with_client_auth_cert(chain, key);
                config.map_err(|error| ("key", PemError::new(&self.key, error)))?
            }
        };
        Ok(Tls { server, client: Arc::new(client), handshake_runtime: None })
    }

    /// Whether other servers would refuse this one's connections, because its certificate is not meant for a client. Without
    /// `client_ca`, a client presents none.
    pub fn lacks_client_use(&self) -> bool {
        let verdict = || {
            let roots = read_authorities(self.client_ca.as_ref()?).ok()?;
            let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), provider()).build().ok()?;
            let chain = read_certificates(&self.certificate).ok()?;
            let (own, intermediates) = chain.split_first()?;
            verifier.verify_client_cert(own, intermediates, UnixTime::now()).err()
        };
        use CertificateError::{InvalidPurpose, InvalidPurposeContext};
        matches!(verdict(), Some(Error::InvalidCertificate(InvalidPurpose | InvalidPurposeContext { .. })))
    }
}

/// Without a CA, the link's own handshake authenticates the peer: it proves the shared secret over this session's
/// exported keys (channel binding), which a man in the middle cannot do.
#[derive(Debug)]
struct ChannelBindingVerifier(WebPkiSupportedAlgorithms);

impl ServerCertVerifier for ChannelBindingVerifier {
    fn verify_server_cert(
        &self,
        _: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(message, certificate, signature, &self.0)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(message, certificate, signature, &self.0)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_schemes()
    }
}
