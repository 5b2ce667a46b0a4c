//! Certificates that are made for one test.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, ExtendedKeyUsagePurpose, IsCa, KeyPair};

use super::Site;

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

impl Authority {
    /// Writes its own certificate to `NAME.pem` in the site's folder.
    pub fn new(site: &Site, name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        site.write(&format!("{name}.pem"), issuer.pem());
        Self(issuer)
    }

    /// Writes a certificate for the loopback address to `NAME.pem`, and its key to `NAME.key`.
    pub fn issue(&self, site: &Site, name: &str) {
        self.issue_for(site, name, &[]);
    }

    /// With no uses, it is for any.
    pub fn issue_for(&self, site: &Site, name: &str, uses: &[ExtendedKeyUsagePurpose]) {
        let (mut params, key) =
            (CertificateParams::new(["127.0.0.1".to_owned()]).unwrap(), KeyPair::generate().unwrap());
        params.extended_key_usages = uses.into();
        site.write(&format!("{name}.pem"), params.signed_by(&key, &self.0).unwrap().pem());
        site.write(&format!("{name}.key"), key.serialize_pem());
    }
}
