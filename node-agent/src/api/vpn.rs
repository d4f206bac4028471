//! A slice's VPN users, and the keys that they know it by.
//!
//! A local slice's keeper holds these, and on a testbed the orchestrator does. A user's private key
//! is made on their own machine, and is in neither.

use std::net::{IpAddr, Ipv4Addr};

use anyhow::{Context, Result, anyhow, ensure};
use click_lite::Key;
use click_lite::driver::public_key;
use ipnet::Ipv4Net;
use rcgen::{
    BasicConstraints, CertificateParams, CertificateSigningRequestParams, DistinguishedName,
    DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose, PublicKeyData,
};
use ring::rand::{SecureRandom, SystemRandom};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{HostPlan, Problem, ProblemKind, VpnKind, is_name};

/// It is stored as JSON, so a field once released stays.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Vpn {
    pub(crate) wireguard_secret: Key,
    /// These are OpenVPN's, in PEM.
    pub(crate) authority: String,
    authority_key: String,
    pub(crate) server: String,
    pub(crate) server_key: String,
    pub(crate) tls_crypt: String,
    users: Vec<VpnUser>,
    last_serial: u64,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(crate) struct VpnUser {
    pub name: String,
    /// Tells it from an earlier user of the same name.
    pub serial: u64,
    pub kind: VpnKind,
    pub node: String,
    pub address: Ipv4Addr,
    /// These two are WireGuard's.
    pub key: Key,
    pub preshared: Key,
}

#[derive(Debug, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct NewUser {
    pub name: String,
    /// With `node`, it chooses among the ingresses. By default the first.
    #[serde(rename = "type")]
    pub kind: Option<VpnKind>,
    pub node: Option<String>,
    /// For WireGuard: the user's public key.
    pub key: Option<Key>,
    /// For OpenVPN: a certificate request, in PEM.
    pub request: Option<String>,
}

/// All that a client's file needs but the user's private key.
#[derive(Serialize, Deserialize, JsonSchema)]
pub struct Profile {
    pub node: String,
    /// Of the ingress's host, on a testbed.
    pub endpoint: Option<IpAddr>,
    pub port: u16,
    pub address: Ipv4Addr,
    pub name_server: Ipv4Addr,
    /// The slice's own.
    pub prefixes: Vec<Ipv4Net>,
    pub has_egress: bool,
    #[serde(flatten)]
    pub access: VpnAccess,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(tag = "type", rename_all = "lowercase")]
pub enum VpnAccess {
    WireGuard {
        server_key: Key,
        preshared: Key,
    },
    /// In PEM.
    OpenVpn {
        authority: String,
        certificate: String,
        tls_crypt: String,
    },
}

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct UserStatus {
    pub name: String,
    #[serde(rename = "type")]
    pub kind: VpnKind,
    pub node: String,
    pub address: Ipv4Addr,
    /// How long ago. For OpenVPN, that of connecting.
    pub last_handshake_s: Option<f64>,
    /// From the user, and to them.
    pub received_bytes: u64,
    pub sent_bytes: u64,
}

impl Vpn {
    pub fn generate() -> Result<Self> {
        let (mut params, authority_key, server_key) =
            (named("vini slice"), KeyPair::generate()?, KeyPair::generate()?);
        (params.is_ca, params.key_usages) =
            (IsCa::Ca(BasicConstraints::Constrained(0)), vec![KeyUsagePurpose::KeyCertSign]);
        let lines = String::from_iter(random::<256>()?.chunks(16).map(|line| hex(line) + "\n"));
        let mut vpn = Self {
            wireguard_secret: random()?,
            authority: params.self_signed(&authority_key)?.pem(),
            authority_key: authority_key.serialize_pem(),
            server: String::new(),
            server_key: server_key.serialize_pem(),
            tls_crypt: format!(
                "-----BEGIN OpenVPN Static key V1-----\n{lines}-----END OpenVPN Static key V1-----\n"
            ),
            users: Vec::new(),
            last_serial: 0,
        };
        vpn.server = vpn.sign("ingress", ExtendedKeyUsagePurpose::ServerAuth, &server_key)?;
        Ok(vpn)
    }

    /// A host can serve users with this, and make none.
    pub fn for_host(&self) -> Self {
        Self { authority_key: String::new(), ..self.clone() }
    }

    pub fn add(&mut self, plan: &HostPlan, new: NewUser) -> Result<Profile> {
        ensure!(is_name(&new.name), invalid("a user cannot have that name".into()));
        let taken = format!(
            "the slice already has a user `{}`; revoke that one, or choose another name",
            new.name
        );
        ensure!(
            self.served(plan).all(|user| user.name != new.name),
            Problem::new(ProblemKind::NameTaken, taken)
        );
        let mut suitable = plan.ingresses().filter(|(node, ingress)| {
            new.kind.is_none_or(|kind| kind == ingress.kind)
                && new.node.as_ref().is_none_or(|name| *name == node.name)
        });
        let (node, ingress) = suitable.next().with_context(|| invalid(no_ingress(plan)))?;
        // One that was given up is used last, since answers to its old flows may still come.
        let (all, used) = (
            Vec::from_iter(ingress.user_addresses()),
            Vec::from_iter(self.users.iter().map(|user| user.address)),
        );
        let address = all
            .iter()
            .cycle()
            .skip(self.last_serial as usize % all.len().max(1))
            .take(all.len())
            .find(|address| !used.contains(address));
        let full = || {
            invalid(format!(
                "{} has no address left; give the ingress a larger `subnet`",
                ingress.subnet
            ))
        };
        let mut user = VpnUser {
            name: new.name,
            serial: self.last_serial + 1,
            kind: ingress.kind,
            node: node.name.clone(),
            address: *address.with_context(full)?,
            key: Key::default(),
            preshared: random()?,
        };
        let access = match ingress.kind {
            VpnKind::WireGuard => {
                let key = new.key.filter(|key| self.users.iter().all(|other| other.key != *key));
                user.key = key.with_context(|| {
                    invalid("a WireGuard user needs a `key` of their own".into())
                })?;
                VpnAccess::WireGuard {
                    server_key: public_key(&self.wireguard_secret),
                    preshared: user.preshared,
                }
            }
            VpnKind::OpenVpn => {
                let request = new
                    .request
                    .and_then(|pem| CertificateSigningRequestParams::from_pem(&pem).ok());
                let request = request.with_context(|| {
                    invalid("an OpenVPN user needs a certificate `request`".into())
                })?;
                let certificate = self.sign(
                    &user.common_name(),
                    ExtendedKeyUsagePurpose::ClientAuth,
                    &request.public_key,
                )?;
                VpnAccess::OpenVpn {
                    authority: self.authority.clone(),
                    certificate,
                    tls_crypt: self.tls_crypt.clone(),
                }
            }
        };
        let (address, name_server) = (user.address, ingress.gateway());
        self.users.retain(|dormant| dormant.name != user.name);
        self.last_serial = user.serial;
        self.users.push(user);
        Ok(Profile {
            node: node.name.clone(),
            endpoint: None,
            port: ingress.port,
            address,
            name_server,
            prefixes: plan.prefixes(),
            has_egress: plan.has_egress(),
            access,
        })
    }

    /// Returns the node of their ingress.
    pub fn revoke(&mut self, name: &str) -> Result<String, Problem> {
        let place = self.users.iter().position(|user| user.name == name);
        let place = place.ok_or_else(|| {
            Problem::new(
                ProblemKind::NotFound,
                format!("the slice has no user `{name}`; see `vini vpn ls`"),
            )
        })?;
        Ok(self.users.remove(place).node)
    }

    /// As they are before they have connected.
    pub fn statuses(&self, plan: &HostPlan) -> Vec<UserStatus> {
        self.served(plan).map(VpnUser::status).collect()
    }

    /// Once a change can no longer be undone, users go with their ingress.
    pub fn forget_unserved(&mut self, plan: &HostPlan) {
        self.users = self.served(plan).cloned().collect();
    }

    /// The others wait for their ingress to return, as it does when a change is undone.
    pub(crate) fn served<'a>(&'a self, plan: &'a HostPlan) -> impl Iterator<Item = &'a VpnUser> {
        self.users.iter().filter(|user| {
            let node = plan.nodes.iter().find(|node| node.name == user.node);
            node.and_then(|node| node.ingress(user.kind))
                .is_some_and(|ingress| ingress.subnet.contains(&user.address))
        })
    }

    fn sign(
        &self,
        name: &str,
        purpose: ExtendedKeyUsagePurpose,
        key: &impl PublicKeyData,
    ) -> Result<String> {
        let mut params = named(name);
        (params.key_usages, params.extended_key_usages) =
            (vec![KeyUsagePurpose::DigitalSignature], vec![purpose]);
        params.use_authority_key_identifier_extension = true;
        Ok(params
            .signed_by(
                key,
                &Issuer::from_ca_cert_pem(
                    &self.authority,
                    KeyPair::from_pem(&self.authority_key)?,
                )?,
            )?
            .pem())
    }
}

impl VpnUser {
    /// In its certificate, where 64 characters is the most.
    pub fn common_name(&self) -> String {
        format!("{:.40}.{}", self.name, self.serial)
    }

    pub fn status(&self) -> UserStatus {
        UserStatus {
            name: self.name.clone(),
            kind: self.kind,
            node: self.node.clone(),
            address: self.address,
            last_handshake_s: None,
            received_bytes: 0,
            sent_bytes: 0,
        }
    }
}

/// Without the keys.
impl std::fmt::Debug for Vpn {
    fn fmt(&self, to: &mut std::fmt::Formatter) -> std::fmt::Result {
        to.debug_struct("Vpn").field("users", &self.users.len()).finish_non_exhaustive()
    }
}

pub fn random<const N: usize>() -> Result<[u8; N]> {
    let mut bytes = [0; N];
    SystemRandom::new()
        .fill(&mut bytes)
        .map_err(|_| anyhow!("the kernel gives no random numbers"))?;
    Ok(bytes)
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn no_ingress(plan: &HostPlan) -> String {
    let name = |kind: VpnKind| format!("{kind:?}").to_lowercase();
    let all = Vec::from_iter(
        plan.ingresses().map(|(node, ingress)| format!("{} at {}", name(ingress.kind), node.name)),
    );
    match all.is_empty() {
        true => "the slice has no ingress; add `ingress: {node: NAME}` to its file, and apply that"
            .into(),
        false => format!("the slice has no such ingress, only {}", all.join(", ")),
    }
}

fn named(name: &str) -> CertificateParams {
    let mut params = CertificateParams::default();
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params
}

fn invalid(why: String) -> Problem {
    Problem::new(ProblemKind::Invalid, why)
}
