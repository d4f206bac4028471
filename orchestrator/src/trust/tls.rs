//! TLS 1.3 that trusts one testbed's authority, and no other.

use std::sync::Arc;

use anyhow::Result;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{CryptoProvider, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{
    ClientConfig, DigitallySignedStruct, Error, RootCertStore, ServerConfig, SignatureScheme,
};
use serde::{Deserialize, Serialize};

use super::fingerprint;

/// The name that only the orchestrator's certificate has, wherever it is reached.
pub(super) const ORCHESTRATOR: &str = "orchestrator.vini.invalid";
pub const IMPOSTOR: &str = "has another certificate than the token names: it belongs to another testbed, or was set up anew";

/// In PEM.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Credentials {
    pub certificate: String,
    pub key: String,
    pub authority: String,
}

/// Who a server must be, by a fingerprint.
#[derive(Debug)]
pub enum Expected {
    /// The orchestrator of this authority.
    Orchestrator(String),
    Certificate(String),
}

#[derive(Debug)]
struct Verifier(Expected, Arc<CryptoProvider>);

pub fn client(expected: Expected, own: Option<&Credentials>) -> Result<ClientConfig> {
    let builder = ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])?;
    let builder = builder
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(Verifier(expected, provider())));
    Ok(match own {
        Some(own) => builder.with_client_auth_cert(own.chain()?, own.private_key()?)?,
        None => builder.with_no_client_auth(),
    })
}

/// A client's certificate must be of the testbed, but it need have none: routes decide that.
pub fn server(own: &Credentials) -> Result<ServerConfig> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_slice(own.authority.as_bytes())?)?;
    let clients = WebPkiClientVerifier::builder_with_provider(roots.into(), provider())
        .allow_unauthenticated()
        .build()?;
    let builder = ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&rustls::version::TLS13])?;
    Ok(builder
        .with_client_cert_verifier(clients)
        .with_single_cert(own.chain()?, own.private_key()?)?)
}

pub fn fingerprint_of_pem(certificate: &str) -> Result<String> {
    Ok(fingerprint(&CertificateDer::from_pem_slice(certificate.as_bytes())?))
}

/// Of a certificate that the authority is known to have signed.
pub fn is_orchestrator(certificate: &CertificateDer) -> bool {
    let both =
        ParsedCertificate::try_from(certificate).ok().zip(ServerName::try_from(ORCHESTRATOR).ok());
    both.is_some_and(|(parsed, name)| verify_server_name(&parsed, &name).is_ok())
}

fn provider() -> Arc<CryptoProvider> {
    rustls::crypto::aws_lc_rs::default_provider().into()
}

impl Credentials {
    /// With the authority's own, of which a token holds only the fingerprint.
    fn chain(&self) -> Result<Vec<CertificateDer<'static>>> {
        let each = [&self.certificate, &self.authority]
            .map(|pem| CertificateDer::from_pem_slice(pem.as_bytes()));
        Ok(each.into_iter().collect::<Result<_, _>>()?)
    }

    fn private_key(&self) -> Result<PrivateKeyDer<'static>> {
        Ok(PrivateKeyDer::from_pem_slice(self.key.as_bytes())?)
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        others: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let is_expected = match &self.0 {
            Expected::Certificate(wanted) => fingerprint(own) == *wanted,
            Expected::Orchestrator(wanted) => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(
                    others.iter().filter(|other| fingerprint(other) == *wanted).cloned(),
                );
                let (parsed, algorithms) = (
                    ParsedCertificate::try_from(own)?,
                    self.1.signature_verification_algorithms.all,
                );
                verify_server_cert_signed_by_trust_anchor(&parsed, &roots, &[], now, algorithms)
                    .is_ok()
                    && is_orchestrator(own)
            }
        };
        is_expected.then(ServerCertVerified::assertion).ok_or(Error::General(IMPOSTOR.into()))
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls12_signature(
            message,
            certificate,
            signed,
            &self.1.signature_verification_algorithms,
        )
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature(
            message,
            certificate,
            signed,
            &self.1.signature_verification_algorithms,
        )
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.1.signature_verification_algorithms.supported_schemes()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trust::{Authority, request_certificate};

    #[test]
    fn neither_an_agent_nor_another_testbed_passes_for_the_orchestrator() {
        let (ours, theirs) = (Authority::generate().unwrap(), Authority::generate().unwrap());
        let verifier = Verifier(
            Expected::Orchestrator(fingerprint_of_pem(&ours.certificate).unwrap()),
            provider(),
        );
        let passes = |certificate: String| {
            let [own, root] = [&certificate, &ours.certificate]
                .map(|pem| CertificateDer::from_pem_slice(pem.as_bytes()).unwrap());
            verifier
                .verify_server_cert(&own, &[root], &"any".try_into().unwrap(), &[], UnixTime::now())
                .is_ok()
        };
        assert!(passes(ours.for_orchestrator("192.0.2.1").unwrap().certificate));
        assert!(!passes(theirs.for_orchestrator("192.0.2.1").unwrap().certificate));
        assert!(!passes(ours.for_agent(ORCHESTRATOR, &request_certificate().unwrap().1).unwrap()));
    }
}
