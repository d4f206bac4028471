//! The signed datagram by which an orchestrator asks for hosts.
//!
//! It only says where to apply. A host answers by joining over TLS, so one that is replayed gains nothing.

use std::collections::BTreeSet;
use std::net::{Ipv4Addr, SocketAddrV4};

use anyhow::Result;
use base64::prelude::{BASE64_STANDARD, Engine};
use node_agent::api::Resources;
use ring::signature::{ECDSA_P384_SHA384_ASN1, UnparsedPublicKey};
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls::server::ParsedCertificate;
use serde::{Deserialize, Serialize};

use super::{Authority, Token, fingerprint};
use crate::experiment::place::Labels;
use crate::testbed::api::Offer;

/// In RFC 2365's scope for an organisation.
pub const GROUP: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 192, 77, 1), 7702);
const PURPOSE: &str = "vini invitation 1\n";
/// An uncompressed point, with which a key's description ends.
const POINT_LEN: usize = 97;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Invitation {
    /// The orchestrator's.
    pub address: String,
    pub user: String,
    pub resources: Resources,
    /// A host is of use if it meets any.
    pub needs: BTreeSet<Need>,
}

/// What a node asks of its host.
#[derive(Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Need {
    pub host: Option<String>,
    pub labels: Labels,
    pub daemon: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Refusal {
    Malformed,
    /// Another testbed's.
    Foreign,
    Forged,
}

#[derive(Serialize, Deserialize)]
struct Signed {
    /// Its certificate, in PEM.
    authority: String,
    invitation: String,
    signature: String,
}

impl Invitation {
    pub fn sign(&self, authority: &Authority) -> Result<Vec<u8>> {
        let invitation = serde_json::to_string(self)?;
        let signature = BASE64_STANDARD
            .encode(authority.sign_message(format!("{PURPOSE}{invitation}").as_bytes())?);
        Ok(serde_json::to_vec(&Signed {
            authority: authority.certificate.clone(),
            invitation,
            signature,
        })?)
    }

    /// `trusted` is the fingerprint that the host's token has.
    pub fn open(datagram: &[u8], trusted: &str) -> Result<Self, Refusal> {
        let signed: Signed = serde_json::from_slice(datagram).or(Err(Refusal::Malformed))?;
        let certificate = CertificateDer::from_pem_slice(signed.authority.as_bytes())
            .or(Err(Refusal::Malformed))?;
        (fingerprint(&certificate) == trusted).then_some(()).ok_or(Refusal::Foreign)?;
        let key = ParsedCertificate::try_from(&certificate)
            .or(Err(Refusal::Malformed))?
            .subject_public_key_info();
        let key = UnparsedPublicKey::new(
            &ECDSA_P384_SHA384_ASN1,
            key.last_chunk::<POINT_LEN>().ok_or(Refusal::Malformed)?,
        );
        let signature = BASE64_STANDARD.decode(signed.signature).or(Err(Refusal::Malformed))?;
        key.verify(format!("{PURPOSE}{}", signed.invitation).as_bytes(), &signature)
            .or(Err(Refusal::Forged))?;
        let this = serde_json::from_str::<Self>(&signed.invitation).ok();
        this.filter(|it| Token::is_address(&it.address)).ok_or(Refusal::Malformed)
    }

    /// Why a host does not answer it.
    pub fn objection(&self, offer: &Offer) -> Option<String> {
        let is_met = |need: &Need| {
            need.host.as_ref().is_none_or(|host| *host == offer.name)
                && need.labels.iter().all(|(key, value)| offer.labels.get(key) == Some(value))
                && need.daemon.as_ref().is_none_or(|daemon| offer.daemons.contains(daemon))
        };
        if !offer.takes(&self.user) {
            Some(format!("takes no slices of {}", self.user))
        } else if !self.needs.iter().any(is_met) {
            Some("has not the name, the labels or the daemon that any node needs".into())
        } else {
            offer.provision.objection(&self.resources, 0.0)
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::trust::tls::fingerprint_of_pem;

    #[test]
    fn only_what_the_testbeds_authority_has_signed_is_opened() {
        let [ours, theirs] = [(); 2].map(|()| Authority::generate().unwrap());
        let (address, user, needs) =
            ("192.0.2.1:7700".into(), "ada".into(), [Need::default()].into());
        let invitation = Invitation { address, user, resources: Resources::default(), needs };
        let trusted = fingerprint_of_pem(&ours.certificate).unwrap();
        let [genuine, foreign] = [ours, theirs].map(|it| invitation.sign(&it).unwrap());
        let altered = String::from_utf8(genuine.clone()).unwrap().replace("192.0.2.1", "192.0.2.6");
        assert_eq!(Invitation::open(&genuine, &trusted), Ok(invitation));
        assert_eq!(Invitation::open(&foreign, &trusted), Err(Refusal::Foreign));
        assert_eq!(Invitation::open(altered.as_bytes(), &trusted), Err(Refusal::Forged));
        assert_eq!(Invitation::open(&genuine[1..], &trusted), Err(Refusal::Malformed));
    }
}
