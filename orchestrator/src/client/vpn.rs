//! Makes a VPN user: their keys here, and the rest in the slice.

use std::net::{Ipv6Addr, SocketAddr};

use anyhow::Result;
use node_agent::api::{NewUser, Profile, VpnKind, public_key};
use reqwest::Method;

use super::SliceClient;
use crate::address::advertised;
use crate::experiment::words;
use crate::trust;
use crate::vpn_file::ClientFile;

pub struct Enrolment<'a> {
    pub user: &'a str,
    pub kind: Option<VpnKind>,
    pub node: Option<String>,
    pub is_split: bool,
    /// In place of the ingress's own address.
    pub endpoint: Option<&'a str>,
}

pub struct Enrolled {
    /// The client's file.
    pub text: String,
    pub profile: Profile,
    pub endpoint: String,
}

impl SliceClient<'_> {
    pub async fn enrol(&self, wanted: Enrolment<'_>) -> Result<Enrolled> {
        let Enrolment { user, kind, node, is_split, endpoint } = wanted;
        // Before the user is made, whose key would be lost with an error.
        advertised(endpoint, (Ipv6Addr::UNSPECIFIED, 1).into())?;
        let (secret, (key, request)) = (trust::random()?, trust::request_certificate()?);
        let (name, public, request) = (words::name(user)?, public_key(&secret), Some(request));
        let new = NewUser { name, kind, node, key: Some(public), request };
        let profile: Profile = self.call(Method::POST, "/vpn", &new).await?;
        let own = profile.endpoint.unwrap_or(Ipv6Addr::UNSPECIFIED.into());
        let endpoint = advertised(endpoint, SocketAddr::new(own, profile.port))?;
        let file = ClientFile {
            profile: &profile,
            slice: &self.name,
            user,
            endpoint: &endpoint,
            is_split,
        };
        Ok(Enrolled { text: file.write(&secret, &key), profile, endpoint })
    }
}
