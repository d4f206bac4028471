//! The testbed's certificate authority.
//!
//! Certificates never expire, so a wrong clock locks nobody out. An agent is shut out by the
//! orchestrator's no longer knowing its certificate.

use anyhow::{Context, Result};
use rcgen::{
    BasicConstraints, CertificateParams, CertificateSigningRequestParams, DistinguishedName,
    DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose, PublicKeyData,
};
use serde::{Deserialize, Serialize};

use super::tls::{self, Credentials};

const AGENT: &str = "agent.vini.invalid";

/// In PEM.
#[derive(Serialize, Deserialize)]
pub struct Authority {
    pub certificate: String,
    key: String,
}

impl Authority {
    pub fn generate() -> Result<Self> {
        let key = KeyPair::generate_for(&rcgen::PKCS_ECDSA_P384_SHA384)?;
        let mut params = named("vini testbed", Vec::new())?;
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        Ok(Self { certificate: params.self_signed(&key)?.pem(), key: key.serialize_pem() })
    }

    /// Also good for `host`, by which programs other than vini will know the orchestrator.
    pub fn for_orchestrator(&self, host: &str) -> Result<Credentials> {
        let key = KeyPair::generate()?;
        let certificate = self
            .sign(named("vini orchestrator", vec![tls::ORCHESTRATOR.into(), host.into()])?, &key)?;
        Ok(Credentials {
            certificate,
            key: key.serialize_pem(),
            authority: self.certificate.clone(),
        })
    }

    /// Takes nothing from the request but its key.
    pub fn for_agent(&self, name: &str, request: &str) -> Result<String> {
        let request = CertificateSigningRequestParams::from_pem(request)
            .context("the certificate request is unreadable")?;
        self.sign(named(name, vec![AGENT.into()])?, &request.public_key)
    }

    /// ECDSA on P-384. The message must not be able to pass for a certificate.
    pub(super) fn sign_message(&self, message: &[u8]) -> Result<Vec<u8>> {
        Ok(rcgen::SigningKey::sign(&KeyPair::from_pem(&self.key)?, message)?)
    }

    fn sign(&self, mut params: CertificateParams, key: &impl PublicKeyData) -> Result<String> {
        params.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        params.use_authority_key_identifier_extension = true;
        let issuer = Issuer::from_ca_cert_pem(&self.certificate, KeyPair::from_pem(&self.key)?)?;
        Ok(params.signed_by(key, &issuer)?.pem())
    }
}

/// A new key, and the request to have it signed.
pub fn request_certificate() -> Result<(String, String)> {
    let key = KeyPair::generate()?;
    Ok((key.serialize_pem(), CertificateParams::default().serialize_request(&key)?.pem()?))
}

fn named(name: &str, hosts: Vec<String>) -> Result<CertificateParams> {
    let mut params = CertificateParams::new(hosts)?;
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    Ok(params)
}
