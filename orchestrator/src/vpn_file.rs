//! A VPN user's file, for `wg-quick` or for `openvpn`. No I/O.

use base64::prelude::{BASE64_STANDARD, Engine};
use ipnet::Ipv4Net;
use node_agent::api::{Key, Profile, VpnAccess};

pub struct ClientFile<'a> {
    pub profile: &'a Profile,
    pub slice: &'a str,
    pub user: &'a str,
    /// Host and port.
    pub endpoint: &'a str,
    pub is_split: bool,
}

impl ClientFile<'_> {
    /// It takes the private key that its kind of VPN uses.
    pub fn write(&self, wireguard_secret: &Key, openvpn_key: &str) -> String {
        let heading =
            format!("# User {} of the vini slice {}. Keep it secret.\n", self.user, self.slice);
        heading
            + &match &self.profile.access {
                VpnAccess::WireGuard { server_key, preshared } => {
                    self.wireguard([wireguard_secret, server_key, preshared])
                }
                VpnAccess::OpenVpn { authority, certificate, tls_crypt } => {
                    let parts = [
                        ("ca", &**authority),
                        ("cert", certificate),
                        ("key", openvpn_key),
                        ("tls-crypt", tls_crypt),
                    ];
                    self.openvpn()
                        + &String::from_iter(
                            parts.map(|(tag, pem)| format!("<{tag}>\n{pem}</{tag}>\n")),
                        )
                }
            }
    }

    fn wireguard(&self, keys: [&Key; 3]) -> String {
        let Self {
            profile: Profile { address, name_server, prefixes, .. }, slice, endpoint, ..
        } = self;
        let ([secret, server, preshared], off) =
            (keys.map(|key| BASE64_STANDARD.encode(key)), self.names_off());
        let routed = if self.is_split { &prefixes[..] } else { &[Ipv4Net::default()] };
        let routed = Vec::from_iter(routed.iter().map(Ipv4Net::to_string)).join(", ");
        format!(
            "[Interface]\nPrivateKey = {secret}\nAddress = {address}/32\n{off}DNS = {name_server}, {slice}.vini\n\n\
             [Peer]\nPublicKey = {server}\nPresharedKey = {preshared}\nEndpoint = {endpoint}\n\
             AllowedIPs = {routed}\nPersistentKeepalive = 25\n"
        )
    }

    fn openvpn(&self) -> String {
        let Self { profile: Profile { name_server, prefixes, .. }, slice, endpoint, .. } = self;
        let (host, port) = endpoint.rsplit_once(':').unwrap_or_default();
        let (host, off) = (host.trim_matches(['[', ']']), self.names_off());
        let routes = match self.is_split {
            true => prefixes
                .iter()
                .map(|prefix| format!("route {} {}\n", prefix.network(), prefix.netmask()))
                .collect(),
            false => "redirect-gateway def1\n".to_owned(),
        };
        format!(
            "client\ndev tun\nproto udp\nremote {host} {port}\nnobind\nremote-cert-tls server\nexplicit-exit-notify\n\
             {routes}{off}dhcp-option DNS {name_server}\n{off}dhcp-option DOMAIN {slice}.vini\n"
        )
    }

    /// Without an egress the slice knows no other names, and a user who keeps their own way out needs those.
    fn names_off(&self) -> &'static str {
        if self.is_split && !self.profile.has_egress { "# " } else { "" }
    }
}
